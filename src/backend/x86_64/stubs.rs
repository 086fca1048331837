//! The parts of the runtime that cannot be written in ILOC.

use super::encode::X86_64;
use crate::backend::address_space::{MEMORY_UPPER, STACK_TOP};
use crate::backend::image::{Action, Link, Routine, Target};
use crate::backend::unit::{self, Boot, Syscalls};

#[rustfmt::skip]
pub const SYSCALLS: Syscalls = [
    ("SYS_READ", 0), ("SYS_WRITE", 1), ("SYS_OPENAT", 257), ("SYS_PPOLL", 271), ("SYS_EXIT", 231),
    ("SYS_MMAP", 9), ("SYS_MADVISE", 28), ("SYS_SIGACTION", 13), ("SYS_SIGALTSTACK", 131),
    ("SYS_IOCTL", 16), ("SYS_ARCH_PRCTL", 158),
];

const SYSCALL: [u8; 2] = [0x0F, 0x05];
const RETURN: [u8; 1] = [0xC3];

fn plain(bytes: &[u8]) -> Action<X86_64> {
    Action::Plain(bytes.into())
}

/// `mov $value, register`, for the first eight 32-bit registers.
fn set(register: u8, value: i32) -> Action<X86_64> {
    plain(&[&[0xB8 + register][..], &value.to_le_bytes()].concat())
}

pub fn boot(boot: &Boot) -> Vec<Action<X86_64>> {
    let [eax, edx, esp] = [0, 2, 4];
    let address = |register: u8, of| {
        let lea = [0x48, 0x8D, register << 3 | 5, 0, 0, 0, 0];
        Action::Linked(Link::Operand(lea[..].into()), Target::Routine(of))
    };
    let call = |routine| Action::Linked(Link::Call, Target::Routine(routine));
    vec![
        address(eax, boot.handler),
        plain(&[0x49, 0x89, 0xC0]),     // mov %rax, %r8
        plain(&[0x49, 0xC1, 0xE8, 32]), // shr $32, %r8
        plain(&[0x41, 0x89, 0xC1]),     // mov %eax, %r9d
        address(edx, boot.image),
        plain(&[0x89, 0xD1]),           // mov %edx, %ecx
        plain(&[0x48, 0xC1, 0xEA, 32]), // shr $32, %rdx
        plain(&[0x48, 0x89, 0xE7]),     // mov %rsp, %rdi
        plain(&[0x48, 0xC1, 0xEF, 32]), // shr $32, %rdi
        plain(&[0x89, 0xE6]),           // mov %esp, %esi
        call(boot.start),
        set(esp, STACK_TOP as i32),
        call(boot.main),
    ]
}

pub fn routines() -> [Routine<X86_64>; 3] {
    [
        Routine::straight(unit::SYSCALL, syscall()),
        Routine::straight(unit::FILL_BLOCK, fill_block()),
        Routine::straight(unit::COPY_BLOCK, copy_block()),
    ]
}

/// Puts the length in `rcx`, memory's address in `rdx`, and the block's in `rdi`. A string
/// instruction cannot store through `gs`.
fn find_block() -> Vec<Action<X86_64>> {
    let memory = (i64::from(MEMORY_UPPER) << 32).to_le_bytes();
    vec![
        plain(&[0x89, 0xD1]),                          // mov %edx, %ecx
        plain(&[&[0x48, 0xBA][..], &memory].concat()), // movabs $memory, %rdx
        plain(&[0x89, 0xFF]),                          // mov %edi, %edi
        plain(&[0x48, 0x01, 0xD7]),                    // add %rdx, %rdi
    ]
}

fn fill_block() -> Vec<Action<X86_64>> {
    let mut actions = find_block();
    actions.extend([
        plain(&[0x89, 0xF0]),             // mov %esi, %eax
        plain(&[0x89, 0x44, 0x0F, 0xFC]), // mov %eax, -4(%rdi,%rcx)
        plain(&[0xC1, 0xE9, 2]),          // shr $2, %ecx
        plain(&[0xF3, 0xAB]),             // rep stosl
        plain(&RETURN),
    ]);
    actions
}

fn copy_block() -> Vec<Action<X86_64>> {
    let mut actions = find_block();
    actions.extend([
        plain(&[0x89, 0xF6]),       // mov %esi, %esi
        plain(&[0x48, 0x01, 0xD6]), // add %rdx, %rsi
        plain(&[0xF3, 0xA4]),       // rep movsb
        plain(&RETURN),
    ]);
    actions
}

fn syscall() -> Vec<Action<X86_64>> {
    vec![
        plain(&[0x4C, 0x89, 0xC8]), // mov %r9, %rax
        plain(&[0x49, 0x89, 0xCA]), // mov %rcx, %r10
        plain(&[0x45, 0x31, 0xC9]), // xor %r9d, %r9d
        plain(&SYSCALL),
        plain(&RETURN),
    ]
}
