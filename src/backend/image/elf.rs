//! Writes an assembly as a static executable or a relocatable object. Both have one section of
//! code, already resolved, and a symbol for each routine.

use object::write::elf::{FileHeader, ProgramHeader, Rel, SectionHeader, Sym, Writer};
use object::{Endianness, elf};

use super::assemble::{Assembly, PAGE, Presentation};
use super::dwarf::{self, Section};
use super::routine::Isa;

const LOAD_ADDRESS: u64 = 0x40_0000;
pub const TEXT_ADDRESS: u64 = LOAD_ADDRESS + PAGE as u64;

pub fn write_elf<I: Isa>(
    assembly: &Assembly<I>,
    is_executable: bool,
    presentation: &Presentation,
) -> Result<Vec<u8>, String> {
    let text_address = if is_executable { TEXT_ADDRESS } else { 0 };
    let plain = |name, kind, bytes| Section { name, kind, bytes, addresses: Vec::new() };
    let mut sections = vec![
        plain(".text", elf::SHT_PROGBITS, assembly.to_bytes()),
        plain(".note.GNU-stack", elf::SHT_PROGBITS, Vec::new()),
    ];
    let attributes = I::attributes(presentation.extensions);
    sections.extend(attributes.map(|(name, kind, bytes)| plain(name, kind, bytes)));
    if let Some(directory) = presentation.debug_directory {
        let known_address = is_executable.then_some(text_address);
        let debug = dwarf::sections(assembly, &presentation.source.name, directory, known_address);
        sections.extend(debug.map_err(|error| error.to_string())?);
    }
    let mut bytes = Vec::new();
    lay_out(&mut bytes, assembly, &sections, text_address).map_err(|error| error.to_string())?;
    Ok(bytes)
}

fn lay_out<I: Isa>(
    bytes: &mut Vec<u8>,
    assembly: &Assembly<I>,
    sections: &[Section],
    text_address: u64,
) -> object::write::Result<()> {
    let is_executable = text_address != 0;
    let relocation_names: Vec<String> =
        sections.iter().map(|section| format!(".rela{}", section.name)).collect();
    let mut out = Writer::new(Endianness::Little, true, bytes);
    out.reserve_file_header();
    out.reserve_program_headers(if is_executable { 2 } else { 0 });
    let mut places = Vec::new();
    for (index, section) in sections.iter().enumerate() {
        let name = out.add_section_name(section.name.as_bytes());
        let align = if index == 0 { PAGE as u64 } else { 1 };
        let index = out.reserve_section_index();
        places.push((index, name, out.reserve(section.bytes.len() as u64, align), align));
    }
    let mut relocations = Vec::new();
    for (index, section) in
        sections.iter().enumerate().filter(|(_, section)| !section.addresses.is_empty())
    {
        out.reserve_section_index();
        let name = out.add_section_name(relocation_names[index].as_bytes());
        relocations.push((index, name, out.reserve_relocations(section.addresses.len(), true)));
    }
    // The one global symbol, `_start`, must come last. Relocations refer to the first routine's.
    let mut symbols = assembly.symbols();
    symbols.sort_by_key(|symbol| symbol.name == "_start");
    let text = places[0].0;
    let mut names = Vec::new();
    for symbol in symbols.iter() {
        names.push((out.reserve_symbol_index(Some(text)), out.add_string(symbol.name.as_bytes())));
    }
    let symtab = out.reserve_symtab_section_index();
    out.reserve_symtab();
    out.reserve_strtab_section_index();
    out.reserve_strtab()?;
    out.reserve_shstrtab_section_index();
    out.reserve_shstrtab()?;
    out.reserve_section_headers();

    let start = symbols.last().filter(|_| is_executable);
    let entry = start.map_or(0, |start| text_address + start.offset as u64);
    let e_type = if is_executable { elf::ET_EXEC } else { elf::ET_REL };
    out.write_file_header(&FileHeader {
        os_abi: elf::ELFOSABI_NONE,
        abi_version: 0,
        e_type,
        e_machine: I::MACHINE,
        e_entry: entry,
        e_flags: I::FILE_FLAGS,
    })?;
    if is_executable {
        let size = places[0].2 + sections[0].bytes.len() as u64;
        let segment = |p_type, p_flags, address, size| ProgramHeader {
            p_type,
            p_flags,
            p_offset: 0,
            p_vaddr: address,
            p_paddr: address,
            p_filesz: size,
            p_memsz: size,
            p_align: PAGE as u64,
        };
        out.write_align_program_headers();
        out.write_program_header(&segment(elf::PT_LOAD, elf::PF_R | elf::PF_X, LOAD_ADDRESS, size));
        out.write_program_header(&segment(elf::PT_GNU_STACK, elf::PF_R | elf::PF_W, 0, 0));
    }
    for (section, place) in sections.iter().zip(&places) {
        out.pad_until(place.2);
        out.write(&section.bytes);
    }
    for &(index, ..) in &relocations {
        out.write_align_relocation();
        for &(r_offset, offset) in &sections[index].addresses {
            let (r_sym, r_addend) = (names[0].0.0, offset - symbols[0].offset as i64);
            let r_type = I::ADDRESS_RELOCATION;
            out.write_relocation(true, &Rel { r_offset, r_sym, r_type, r_addend });
        }
    }
    out.write_null_symbol();
    for (symbol, &(_, name)) in symbols.iter().zip(&names) {
        let binding = if symbol.name == "_start" { elf::STB_GLOBAL } else { elf::STB_LOCAL };
        out.write_symbol(&Sym {
            section: Some(text.0),
            st_name: out.string_offset(Some(name)),
            st_info: elf::SymbolInfo::new(
                binding,
                if symbol.is_code { elf::STT_FUNC } else { elf::STT_OBJECT },
            ),
            st_other: Default::default(),
            st_shndx: Default::default(),
            st_value: text_address + symbol.offset as u64,
            st_size: symbol.size as u64,
        });
    }
    out.write_strtab();
    out.write_shstrtab();

    out.write_null_section_header();
    for (section, &(index, name, sh_offset, sh_addralign)) in sections.iter().zip(&places) {
        out.write_section_header(&SectionHeader {
            sh_name: out.section_name_offset(Some(name)),
            sh_type: section.kind,
            sh_flags: if index == text {
                elf::SHF_ALLOC | elf::SHF_EXECINSTR
            } else {
                Default::default()
            },
            sh_addr: if index == text { text_address } else { 0 },
            sh_offset,
            sh_size: section.bytes.len() as u64,
            sh_link: 0,
            sh_info: 0,
            sh_addralign,
            sh_entsize: 0,
        });
    }
    for (index, name, offset) in relocations {
        let count = sections[index].addresses.len();
        out.write_relocation_section_header(name, places[index].0, symtab, offset, count, true);
    }
    out.write_symtab_section_header(symbols.len() as u32);
    out.write_strtab_section_header();
    out.write_shstrtab_section_header();
    Ok(())
}
