use rustc_hash::FxHashMap;

use super::code::Setting;
use super::sink::MAX_SUNK;
use super::tidy::tidy_moves;
use crate::backend::cranelift::x86_64::encode::X86_64;
use crate::backend::image::{Action, Block, End, Isa, Link, Target};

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

/// The text of each block, and then its successors.
fn tidied(blocks: Vec<Block<X86_64>>) -> Vec<String> {
    let arities = FxHashMap::from_iter([(0, 1)]);
    let setting = Setting { arities: &arities, chains_frames: false, favours_speed: true };
    let text = |block: &Block<X86_64>| {
        let steps = block.steps.iter().map(|step| match &step.action {
            Action::Plain(bytes) => X86_64::text(bytes),
            _ => "call".to_owned(),
        });
        let successors = block.successors.iter().map(|(to, _)| format!("-> {to}"));
        steps.chain(successors).collect::<Vec<_>>().join("; ")
    };
    tidy_moves(blocks, &setting).iter().map(text).collect()
}

#[test]
fn a_fast_path_saves_nothing() {
    let blocks = vec![
        block(&[OPEN, SAVE, KEEP, TEST], &[(1, 0.1), (2, 0.9)]),
        block(&[CALL, ADD], &[(3, 0.1)]),
        block(&[ADD], &[(3, 0.9)]),
        block(&[RESTORE, CLOSE, RET], &[]),
    ];
    assert_eq!(
        tidied(blocks),
        [
            "sub $16, %rsp; test %edi, %edi; -> 1; -> 2",
            "mov %rbx, (%rsp); mov %rdi, %rbx; call; add %ebx, %eax; -> 4",
            "add %edi, %eax; -> 3",
            "add $16, %rsp; ret",
            "mov (%rsp), %rbx; -> 3",
        ]
    );
}

#[test]
fn a_long_chain_is_not_carried_past_every_branch() {
    const STEP: &[u8] = &[0x8D, 0x49, 1]; // lea 1(%rcx), %ecx
    const USE: &[u8] = &[0x01, 0xC8]; // add %ecx, %eax
    let blocks = vec![
        block(&[vec![STEP; 1000], vec![TEST]].concat(), &[(1, 0.5), (2, 0.5)]),
        block(&[USE, RET], &[]),
        block(&[RET], &[]),
    ];
    let sunk = tidied(blocks)[1].matches("lea").count();
    assert!((MAX_SUNK..200).contains(&sunk), "{sunk}");
}

#[test]
fn the_busiest_slot_gets_the_spare_register() {
    let blocks = vec![
        block(&[OPEN, SPILL], &[(1, 1.0)]),
        block(&[CALL, RELOAD, TEST], &[(1, 9.0), (2, 1.0)]),
        block(&[CLOSE, RET], &[]),
    ];
    let code = tidied(blocks);
    assert_eq!(code[0], "sub $24, %rsp; mov %rbp, 16(%rsp); mov %rcx, %rbp; -> 1");
    assert_eq!(code[2], "mov %rbp, %rax; mov 16(%rsp), %rbp; add $24, %rsp; ret");
}

#[test]
fn a_zero_extension_goes_only_if_the_upper_half_is_clear() {
    assert_eq!(tidied(vec![block(&[ADD, EXTEND, RET], &[])]), ["add %ebx, %eax; ret"]);
    assert_eq!(tidied(vec![block(&[CALL, EXTEND, RET], &[])]), ["call; mov %eax, %eax; ret"]);
}

#[test]
fn a_slot_with_another_name_is_left_alone() {
    const OVERWRITE_HALF: &[u8] = &[0x89, 0x54, 0x24, 4]; // mov %edx, 4(%rsp)
    const TAKE_ADDRESS: &[u8] = &[0x48, 0x8D, 0x3C, 0x24]; // lea (%rsp), %rdi
    const OVERWRITE: &[u8] = &[0x89, 0x17]; // mov %edx, (%rdi)
    for (between, is_reloaded) in
        [(&[TEST][..], false), (&[OVERWRITE_HALF], true), (&[TAKE_ADDRESS, OVERWRITE], true)]
    {
        let code = [&[OPEN, SPILL], between, &[RELOAD, CLOSE, RET]].concat();
        let text = tidied(vec![block(&code, &[])]).concat();
        assert_eq!(text.contains("mov (%rsp), %rax"), is_reloaded, "{text}");
    }
}
