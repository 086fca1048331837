use rustc_hash::FxHashMap;

use super::checker::check;
use super::code::Setting;
use super::steps::tidy;
use crate::backend::image::{Action, Block, End, Isa, Link, Target};
use crate::backend::unit::SYSCALL;
use crate::backend::x86_64::X86_64;

const OPEN: &[u8] = &[0x48, 0x83, 0xEC, 16]; // sub $16, %rsp
const CLOSE: &[u8] = &[0x48, 0x83, 0xC4, 16]; // add $16, %rsp
const SAVE: &[u8] = &[0x48, 0x89, 0x1C, 0x24]; // mov %rbx, (%rsp)
const RESTORE: &[u8] = &[0x48, 0x8B, 0x1C, 0x24]; // mov (%rsp), %rbx
const KEEP: &[u8] = &[0x48, 0x89, 0xFB]; // mov %rdi, %rbx
const TEST: &[u8] = &[0x85, 0xDB]; // test %ebx, %ebx
const ADD: &[u8] = &[0x01, 0xD8]; // add %ebx, %eax
const SPILL: &[u8] = &[0x48, 0x89, 0x0C, 0x24]; // mov %rcx, (%rsp)
const RELOAD: &[u8] = &[0x48, 0x8B, 0x04, 0x24]; // mov (%rsp), %rax
const EXTEND: &[u8] = &[0x89, 0xC0]; // mov %eax, %eax
const CLEAR: &[u8] = &[0x31, 0xC9]; // xor %ecx, %ecx
const LOAD: &[u8] = &[0x65, 0x67, 0x8B, 0x4F, 4]; // mov %gs:4(%edi), %ecx
const STORE: &[u8] = &[0x65, 0x67, 0x89, 0x4F, 4]; // mov %ecx, %gs:4(%edi)
const TEST_ECX: &[u8] = &[0x85, 0xC9]; // test %ecx, %ecx
const USE_ECX: &[u8] = &[0x01, 0xC8]; // add %ecx, %eax
const TAKE_UPPER: &[u8] = &[0x48, 0xC1, 0xE8, 32]; // shr $32, %rax
const RET: &[u8] = &[0xC3];
/// Stands for a call of a routine with one argument.
const CALL: &[u8] = &[];

fn block(code: &[&[u8]], successors: &[(usize, f64)]) -> Block<X86_64> {
    let action = |&bytes: &&[u8]| match bytes {
        CALL => Action::Linked(Link::Call, Target::Routine(0)),
        _ => Action::Plain(bytes.into()),
    };
    Block {
        end: [End::Stop, End::Goto, End::Branch(4)][successors.len()].clone(),
        successors: successors.to_vec(),
        frequency: successors.iter().map(|edge| edge.1).sum(),
        ..Block::stopping(code.iter().map(action).collect())
    }
}

fn arities() -> FxHashMap<usize, usize> {
    FxHashMap::from_iter([(0, 1), (SYSCALL, 6)])
}

/// The text of each block, and then its successors. The checker must accept the result.
fn tidied(original: Vec<Block<X86_64>>) -> Vec<String> {
    let mut blocks = original.clone();
    tidy(&mut blocks, &Setting { arities: &arities(), chains_frames: false });
    assert_eq!(check(&original, &blocks, &arities()), Ok(()));
    let text = |block: &Block<X86_64>| {
        let steps = block.steps.iter().map(|step| match &step.action {
            Action::Plain(bytes) => X86_64::text(bytes),
            _ => "call".to_owned(),
        });
        let successors = block.successors.iter().map(|(to, _)| format!("-> {to}"));
        steps.chain(successors).collect::<Vec<_>>().join("; ")
    };
    blocks.iter().map(text).collect()
}

#[test]
fn the_busiest_slot_gets_rbp() {
    let blocks = vec![
        block(&[OPEN, SPILL], &[(1, 1.0)]),
        block(&[CALL, RELOAD, TEST], &[(1, 9.0), (2, 1.0)]),
        block(&[CLOSE, RET], &[]),
    ];
    let code = tidied(blocks);
    assert_eq!(code[0], "push %rbp; mov %ecx, %ebp; -> 1");
    assert_eq!(code[1], "call; mov %ebp, %eax; test %ebx, %ebx; -> 1; -> 2");
    assert_eq!(code[2], "pop %rbp; ret");
}

#[test]
fn a_zero_extension_goes_only_if_the_upper_half_is_clear_or_dead() {
    assert_eq!(straight(&[ADD, EXTEND, TAKE_UPPER]), "add %ebx, %eax; shr $32, %rax");
    assert_eq!(straight(&[CALL, EXTEND, TAKE_UPPER]), "call; mov %eax, %eax; shr $32, %rax");
    assert_eq!(straight(&[CALL, EXTEND]), "call");
}

#[test]
fn a_second_name_for_a_slot_is_an_internal_error() {
    const OVERWRITE_HALF: &[u8] = &[0x89, 0x54, 0x24, 4]; // mov %edx, 4(%rsp)
    const TAKE_ADDRESS: &[u8] = &[0x48, 0x8D, 0x3C, 0x24]; // lea (%rsp), %rdi
    const COPY_POINTER: &[u8] = &[0x48, 0x89, 0xE5]; // mov %rsp, %rbp
    assert_eq!(straight(&[OPEN, SPILL, TEST, RELOAD, CLOSE]), "test %ebx, %ebx; mov %ecx, %eax");
    for between in [OVERWRITE_HALF, TAKE_ADDRESS, COPY_POINTER] {
        let panic = std::panic::catch_unwind(|| straight(&[OPEN, SPILL, between, RELOAD, CLOSE]));
        assert!(panic.unwrap_err().downcast_ref::<String>().unwrap().contains("may hide a slot"));
    }
}

/// The text of a routine of one block, without its return.
fn straight(code: &[&[u8]]) -> String {
    tidied(vec![block(&[code, &[RET]].concat(), &[])])[0].replace("; ret", "")
}

/// The text of code that ends in a branch on this condition code, after which `ecx` is dead.
fn branching(code: &[&[u8]], test: u8) -> String {
    let first = Block { end: End::Branch(test), ..block(code, &[(1, 0.5), (2, 0.5)]) };
    let blocks = vec![first, block(&[RET], &[]), block(&[RET], &[])];
    tidied(blocks)[0].replace("; -> 1; -> 2", "")
}

const EQUAL: u8 = 4;
const LESS: u8 = 12;

#[test]
fn a_value_is_made_where_it_is_needed() {
    const MAKE: &[u8] = &[0x44, 0x8D, 0x57, 1]; // lea 1(%rdi), %r10d
    const MIX: &[u8] = &[0x41, 0x31, 0xF2]; // xor %esi, %r10d
    const GIVE: &[u8] = &[0x44, 0x89, 0xD0]; // mov %r10d, %eax
    const WRITE: &[u8] = &[0x65, 0x67, 0x89, 0x07]; // mov %eax, %gs:(%edi)
    assert_eq!(straight(&[MAKE, MIX, GIVE]), "lea 1(%rdi), %eax; xor %esi, %eax");
    assert_eq!(
        straight(&[MAKE, MIX, WRITE, GIVE]),
        "lea 1(%rdi), %ecx; xor %esi, %ecx; mov %eax, %gs:(%edi); mov %ecx, %eax"
    );
}

#[test]
fn a_register_that_an_instruction_implies_stays() {
    const MAKE: &[u8] = &[0x8D, 0x57, 1]; // lea 1(%rdi), %edx
    const DIVIDE: &[u8] = &[0xF7, 0xF6]; // div %esi
    const GIVE: &[u8] = &[0x89, 0xD0]; // mov %edx, %eax
    assert_eq!(straight(&[MAKE, DIVIDE, GIVE]), "lea 1(%rdi), %edx; div %esi; mov %edx, %eax");
}

#[test]
fn an_operation_narrows_only_if_its_upper_half_is_dead() {
    const STEP: &[u8] = &[0x48, 0x83, 0xC0, 4]; // add $4, %rax
    const FETCH: &[u8] = &[0x48, 0x8B, 0x00]; // mov (%rax), %rax
    const PASS: &[u8] = &[0x48, 0x89, 0x07]; // mov %rax, (%rdi)
    assert_eq!(straight(&[STEP]), "add $4, %eax");
    for user in [TAKE_UPPER, FETCH, PASS] {
        let text = straight(&[STEP, user]);
        assert_eq!(text, format!("add $4, %rax; {}", X86_64::text(&user.into())));
    }
    assert_eq!(branching(&[STEP], EQUAL), "add $4, %rax");
}

#[test]
fn the_kernel_gets_whole_arguments() {
    const MINUS_ONE: &[u8] = &[0x48, 0xC7, 0xC7, 0xFF, 0xFF, 0xFF, 0xFF]; // mov $-1, %rdi
    let mut calling = block(&[MINUS_ONE, CALL, RET], &[]);
    assert_eq!(tidied(vec![calling.clone()]), ["mov $-1, %edi; call; ret"]);
    calling.steps[1].action = Action::Linked(Link::Call, Target::Routine(SYSCALL));
    assert_eq!(tidied(vec![calling]), ["mov $-1, %rdi; call; ret"]);
}

#[test]
fn a_load_joins_its_only_use() {
    assert_eq!(straight(&[LOAD, USE_ECX]), "add %gs:4(%edi), %eax");
    assert_eq!(branching(&[LOAD, TEST_ECX], LESS), "cmpl $0, %gs:4(%edi)");
    assert!(straight(&[LOAD, USE_ECX, USE_ECX]).starts_with("mov %gs:4(%edi), %ecx"));
}

#[test]
fn a_byte_is_compared_in_memory_only_for_equality() {
    const LOAD_BYTE: &[u8] = &[0x65, 0x67, 0x48, 0x0F, 0xB6, 0x0F]; // movzbq %gs:(%edi), %rcx
    assert_eq!(branching(&[LOAD_BYTE, TEST_ECX], EQUAL), "cmpb $0, %gs:(%edi)");
    assert_eq!(branching(&[LOAD_BYTE, TEST_ECX], LESS), "movzbl %gs:(%edi), %ecx; test %ecx, %ecx");
}

#[test]
fn a_scaled_index_needs_no_base() {
    const FETCH: &[u8] = &[0x65, 0x67, 0x8B, 0x44, 0xB9, 8]; // mov %gs:8(%ecx,%edi,4), %eax
    assert_eq!(straight(&[CLEAR, FETCH]), "mov %gs:8(,%edi,4), %eax");
}

#[test]
fn saves_become_pushes_and_slots_are_packed() {
    const OPEN_WIDE: &[u8] = &[0x48, 0x83, 0xEC, 48]; // sub $48, %rsp
    const CLOSE_WIDE: &[u8] = &[0x48, 0x83, 0xC4, 48]; // add $48, %rsp
    const PUT: &[u8] = &[0xF3, 0x0F, 0x7F, 0x44, 0x24, 32]; // movdqu %xmm0, 32(%rsp)
    const GET: &[u8] = &[0xF3, 0x0F, 0x6F, 0x4C, 0x24, 32]; // movdqu 32(%rsp), %xmm1
    assert_eq!(
        straight(&[OPEN, SAVE, KEEP, CALL, ADD, RESTORE, CLOSE]),
        "push %rbx; mov %edi, %ebx; call; add %ebx, %eax; pop %rbx"
    );
    assert_eq!(
        straight(&[OPEN_WIDE, PUT, CALL, GET, CLOSE_WIDE]),
        "sub $16, %rsp; movups %xmm0, (%rsp); call; movups (%rsp), %xmm1; add $16, %rsp"
    );
}

#[test]
fn a_second_store_of_a_preserved_register_is_no_save() {
    const SPILL_UNSET: &[u8] = &[0x48, 0x89, 0x5C, 0x24, 8]; // mov %rbx, 8(%rsp)
    const RELOAD_UNSET: &[u8] = &[0x48, 0x8B, 0x7C, 0x24, 8]; // mov 8(%rsp), %rdi
    let code = [OPEN, SAVE, SPILL_UNSET, KEEP, CALL, RELOAD_UNSET, CALL, ADD, RESTORE, CLOSE];
    assert_eq!(straight(&code).matches("push").count(), 1);
}

#[test]
fn the_checker_catches_a_lost_or_misplaced_instruction() {
    let original = vec![
        block(&[OPEN, SAVE, KEEP], &[(1, 1.0)]),
        block(&[LOAD, USE_ECX, EXTEND, TAKE_UPPER, STORE, CALL, ADD, TEST], &[(1, 9.0), (2, 1.0)]),
        block(&[RESTORE, CLOSE, RET], &[]),
    ];
    let mut accepted = Vec::new();
    for (index, block) in original.iter().enumerate() {
        for at in 0..block.steps.len() {
            let mut broken = original.clone();
            broken[index].steps.remove(at);
            if check(&original, &broken, &arities()).is_ok() {
                accepted.push((index, at));
            }
        }
    }
    // These three write only `rax`, which the call destroys.
    assert_eq!(accepted, [(1, 1), (1, 2), (1, 3)]);
    for (index, at) in [(0, 0), (0, 1), (1, 4), (1, 5), (1, 6), (2, 0)] {
        let mut broken = original.clone();
        broken[index].steps.swap(at, at + 1);
        assert!(check(&original, &broken, &arities()).is_err(), "{index}, {at}");
    }
}

#[test]
fn the_checker_knows_when_an_upper_half_matters() {
    const CUT: &[u8] = &[0x89, 0xFF]; // mov %edi, %edi
    const LOAD_UNWRAPPED: &[u8] = &[0x65, 0x8B, 0x4F, 4]; // mov %gs:4(%rdi), %ecx
    let accepts = |before: &[&[u8]], after: &[&[u8]]| {
        check(&[block(before, &[])], &[block(after, &[])], &arities()).is_ok()
    };
    assert!(accepts(&[CALL, EXTEND, RET], &[CALL, RET]));
    assert!(accepts(&[ADD, EXTEND, TAKE_UPPER, RET], &[ADD, TAKE_UPPER, RET]));
    assert!(!accepts(&[CUT, LOAD, RET], &[CUT, LOAD_UNWRAPPED, RET]));
    assert!(!accepts(&[CALL, EXTEND, TAKE_UPPER, RET], &[CALL, TAKE_UPPER, RET]));
}
