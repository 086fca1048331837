use rustc_hash::FxHashMap;

use super::code::Setting;
use super::sink::MAX_SUNK;
use super::steps::tidy;
use super::tally::Tally;
use crate::backend::cranelift::x86_64::encode::X86_64;
use crate::backend::image::{Action, Block, End, Isa, Link, Target};
use crate::backend::unit::SYSCALL;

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
        end: [End::Stop, End::Goto, End::Branch(4), End::Table][successors.len()].clone(),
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
    tidy(blocks, &setting, &mut Tally::default()).iter().map(text).collect()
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
            "sub $8, %rsp; test %edi, %edi; -> 1; -> 2",
            "mov %rbx, (%rsp); mov %edi, %ebx; call; add %ebx, %eax; -> 4",
            "add %edi, %eax; -> 3",
            "add $8, %rsp; ret",
            "mov (%rsp), %rbx; -> 3",
        ]
    );
}

#[test]
fn a_long_chain_is_not_carried_past_every_branch() {
    const STEP: &[u8] = &[0x8D, 0x49, 1]; // lea 1(%rcx), %ecx
    let blocks = vec![
        block(&[vec![STEP; 1000], vec![TEST]].concat(), &[(1, 0.5), (2, 0.5)]),
        block(&[USE_ECX, RET], &[]),
        block(&[RET], &[]),
    ];
    let sunk = tidied(blocks)[1].matches("lea").count();
    assert!((MAX_SUNK.get()..200).contains(&sunk), "{sunk}");
}

#[test]
fn the_busiest_slot_gets_the_spare_register() {
    let blocks = vec![
        block(&[OPEN, SPILL], &[(1, 1.0)]),
        block(&[CALL, RELOAD, TEST], &[(1, 9.0), (2, 1.0)]),
        block(&[CLOSE, RET], &[]),
    ];
    let code = tidied(blocks);
    assert_eq!(code[0], "push %rbp; mov %ecx, %ebp; -> 1");
    assert_eq!(code[2], "mov %ebp, %eax; pop %rbp; ret");
}

#[test]
fn a_slot_that_is_read_through_a_copy_of_the_stack_pointer_is_still_written() {
    const POINT: &[u8] = &[0x48, 0x89, 0xE5]; // mov %rsp, %rbp
    const FOLLOW: &[u8] = &[0x8B, 0x45, 0]; // mov (%rbp), %eax
    let code = tidied(vec![block(&[OPEN, POINT, SPILL, FOLLOW, CLOSE, RET], &[])]);
    assert!(code[0].contains("mov %rcx, (%rsp)"), "{code:?}");
}

#[test]
fn a_zero_extension_goes_only_if_the_upper_half_is_clear_or_dead() {
    assert_eq!(straight(&[ADD, EXTEND, TAKE_UPPER]), "add %ebx, %eax; shr $32, %rax");
    assert_eq!(straight(&[CALL, EXTEND, TAKE_UPPER]), "call; mov %eax, %eax; shr $32, %rax");
    assert_eq!(straight(&[CALL, EXTEND]), "call");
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
        assert_eq!(text.contains("(%rsp), %eax"), is_reloaded, "{text}");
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
fn a_copy_shares_its_source_until_either_changes() {
    const COPY: &[u8] = &[0x48, 0x89, 0xF9]; // mov %rdi, %rcx
    const COPY_LOWER: &[u8] = &[0x89, 0xF9]; // mov %edi, %ecx
    const REFRESH: &[u8] = &[0x65, 0x67, 0x8B, 0x0E]; // mov %gs:(%esi), %ecx
    const COPY_BACK: &[u8] = &[0x48, 0x89, 0xCF]; // mov %rcx, %rdi
    const STEP: &[u8] = &[0x83, 0xC7, 1]; // add $1, %edi
    const PASS: &[u8] = &[0x48, 0x89, 0x3E]; // mov %rdi, (%rsi)
    let keeps_a_copy = |copy: &[u8], body: &[&[u8]]| {
        let blocks = vec![
            block(&[], &[(1, 1.0)]),
            block(&[copy, PASS, TEST], &[(2, 1.0), (3, 9.0)]),
            block(&[REFRESH], &[(3, 1.0)]),
            block(&[body, &[USE_ECX, TEST]].concat(), &[(1, 9.0), (4, 1.0)]),
            block(&[RET], &[]),
        ];
        let is_copy = |text: &str| text.starts_with("mov ") && !text.contains('(');
        tidied(blocks).iter().flat_map(|block| block.split("; ")).any(is_copy)
    };
    assert!(!keeps_a_copy(COPY, &[COPY_BACK]));
    assert!(keeps_a_copy(COPY, &[COPY_BACK, STEP]));
    assert!(keeps_a_copy(COPY_LOWER, &[COPY_BACK]));
}

#[test]
fn a_move_in_every_case_goes_to_the_rare_way_into_the_switch() {
    const FETCH: &[u8] = &[0x48, 0x89, 0xDA]; // mov %rbx, %rdx
    const PUT_BACK: &[u8] = &[0x48, 0x89, 0xD3]; // mov %rdx, %rbx
    const DIVIDE: &[u8] = &[0xF7, 0xF6]; // div %esi
    const JUMP: &[u8] = &[0xFF, 0xE7]; // jmp *%rdi
    let blocks = |last_case: &[&[u8]]| {
        tidied(vec![
            block(&[FETCH, TEST_ECX], &[(1, 0.1), (2, 0.9)]),
            block(&[DIVIDE], &[(2, 0.1)]),
            block(&[JUMP], &[(3, 0.4), (4, 0.4), (5, 0.2)]),
            block(&[PUT_BACK, DIVIDE, RET], &[]),
            block(&[PUT_BACK, DIVIDE, RET], &[]),
            block(last_case, &[]),
        ])
    };
    let code = blocks(&[PUT_BACK, RET]);
    assert_eq!([&code[3], &code[6]], ["div %esi; ret", "mov %rdx, %rbx; -> 2"]);
    // This case needs the old `rbx`.
    assert_eq!(blocks(&[RET])[3], "mov %rdx, %rbx; div %esi; ret");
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
    const CHANGE: &[u8] = &[0x29, 0xF1]; // sub %esi, %ecx
    assert_eq!(straight(&[LOAD, USE_ECX]), "add %gs:4(%edi), %eax");
    assert_eq!(straight(&[LOAD, CHANGE, STORE]), "sub %esi, %gs:4(%edi)");
    assert_eq!(branching(&[LOAD, TEST_ECX], LESS), "cmpl $0, %gs:4(%edi)");
    assert!(straight(&[LOAD, USE_ECX, USE_ECX]).starts_with("mov %gs:4(%edi), %ecx"));
    assert!(straight(&[LOAD, CHANGE, STORE, USE_ECX]).starts_with("mov %gs:4(%edi), %ecx"));
}

#[test]
fn other_flags_stand_in_only_for_a_test_of_zero() {
    const LOAD_BYTE: &[u8] = &[0x65, 0x67, 0x48, 0x0F, 0xB6, 0x0F]; // movzbq %gs:(%edi), %rcx
    const STEP: &[u8] = &[0x83, 0xC1, 1]; // add $1, %ecx
    assert_eq!(branching(&[LOAD_BYTE, TEST_ECX], EQUAL), "cmpb $0, %gs:(%edi)");
    assert_eq!(branching(&[LOAD_BYTE, TEST_ECX], LESS), "movzbl %gs:(%edi), %ecx; test %ecx, %ecx");
    assert_eq!(branching(&[STEP, TEST_ECX], EQUAL), "inc %ecx");
    assert_eq!(branching(&[STEP, TEST_ECX], LESS), "inc %ecx; test %ecx, %ecx");
    assert_eq!(branching(&[STEP], LESS), "add $1, %ecx");
}

#[test]
fn a_comparison_is_repeated_only_after_a_change() {
    const PICK: &[u8] = &[0x0F, 0x44, 0xC6]; // cmove %esi, %eax
    const PICK_TESTED: &[u8] = &[0x0F, 0x44, 0xCE]; // cmove %esi, %ecx
    for (between, tests) in [(PICK, 1), (PICK_TESTED, 2), (ADD, 2)] {
        let text = branching(&[TEST_ECX, between, TEST_ECX], LESS);
        assert_eq!(text.matches("test").count(), tests, "{text}");
    }
}

#[test]
fn a_scaled_index_needs_no_base() {
    const FETCH: &[u8] = &[0x65, 0x67, 0x8B, 0x44, 0xB9, 8]; // mov %gs:8(%ecx,%edi,4), %eax
    assert_eq!(straight(&[CLEAR, FETCH]), "mov %gs:8(,%edi,4), %eax");
}

#[test]
fn saves_become_pushes_and_a_leaf_opens_no_frame() {
    const PUT: &[u8] = &[0xF3, 0x0F, 0x11, 0x44, 0x24, 8]; // movss %xmm0, 8(%rsp)
    const GET: &[u8] = &[0xF3, 0x0F, 0x10, 0x4C, 0x24, 8]; // movss 8(%rsp), %xmm1
    assert_eq!(
        straight(&[OPEN, SAVE, KEEP, CALL, ADD, RESTORE, CLOSE]),
        "push %rbx; mov %edi, %ebx; call; add %ebx, %eax; pop %rbx"
    );
    assert_eq!(straight(&[OPEN, PUT, GET, CLOSE]), "movss %xmm0, -8(%rsp); movss -8(%rsp), %xmm1");
    assert_eq!(
        straight(&[OPEN, PUT, CALL, GET, CLOSE]),
        "sub $8, %rsp; movss %xmm0, (%rsp); call; movss (%rsp), %xmm1; add $8, %rsp"
    );
}

#[test]
fn a_move_leaves_its_edge_only_if_the_other_side_cannot_tell() {
    const SET: &[u8] = &[0xB8, 7, 0, 0, 0]; // mov $7, %eax
    for (other_side, first) in [(CALL, "mov $7, %eax; test %ebx, %ebx"), (ADD, "test %ebx, %ebx")] {
        let blocks = vec![
            block(&[TEST], &[(1, 0.5), (2, 0.5)]),
            block(&[SET], &[(3, 0.5)]),
            block(&[other_side], &[(3, 0.5)]),
            block(&[RET], &[]),
        ];
        assert_eq!(tidied(blocks)[0], format!("{first}; -> 1; -> 2"));
    }
}
