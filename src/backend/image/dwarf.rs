//! DWARF line tables, so that a debugger can step through the ILOC source.

use gimli::write::{
    Address, AttributeValue, DwarfUnit, EndianVec, LineProgram, LineString, RelocateWriter,
    Relocation, RelocationTarget, Result, Sections, Writer,
};
use gimli::{Encoding, Format, LineEncoding, LittleEndian};
use object::elf;

use super::assemble::Assembly;
use super::routine::Isa;

pub struct Section {
    pub name: &'static str,
    pub kind: elf::SectionType,
    pub bytes: Vec<u8>,
    /// Where a 64-bit address in the code goes, and its offset into the code.
    pub addresses: Vec<(u64, i64)>,
}

#[derive(Clone)]
struct Buffer {
    bytes: EndianVec<LittleEndian>,
    relocations: Vec<Relocation>,
}

impl RelocateWriter for Buffer {
    type Writer = EndianVec<LittleEndian>;

    fn writer(&self) -> &Self::Writer {
        &self.bytes
    }

    fn writer_mut(&mut self) -> &mut Self::Writer {
        &mut self.bytes
    }

    fn relocate(&mut self, relocation: Relocation) {
        self.relocations.push(relocation);
    }
}

/// `text_address` is unknown in an object file, whose sections then list what to relocate.
pub fn sections<I: Isa>(
    assembly: &Assembly<I>,
    file: &str,
    directory: &str,
    text_address: Option<u64>,
) -> Result<Vec<Section>> {
    let address = |offset: usize| match text_address {
        Some(start) => Address::Constant(start + offset as u64),
        None => Address::Symbol { symbol: 0, addend: offset as i64 },
    };
    let text = |name: &str| {
        if name.is_empty() { b".".to_vec() } else { name.replace('\0', "").into_bytes() }
    };
    let encoding = Encoding { format: Format::Dwarf32, version: 4, address_size: 8 };
    let (folder, name) = (LineString::String(text(directory)), LineString::String(text(file)));
    let mut lines =
        LineProgram::new(encoding, LineEncoding::default(), folder, None, name.clone(), None);
    let file_id = lines.add_file(name, lines.default_directory(), None);
    lines.begin_sequence(Some(address(0)));
    for (offset, line) in assembly.lines() {
        let row = lines.row();
        (row.address_offset, row.file, row.line) = (offset as u64, file_id, line.into());
        lines.generate_row();
    }
    lines.end_sequence(assembly.own_end() as u64);

    let mut dwarf = DwarfUnit::new(encoding);
    dwarf.unit.line_program = lines;
    let root = dwarf.unit.root();
    let mut entries = vec![(root, file.to_owned(), 0, assembly.own_end())];
    for symbol in assembly.symbols().into_iter().filter(|symbol| symbol.offset < assembly.own_end())
    {
        let entry = dwarf.unit.add(root, gimli::DW_TAG_subprogram);
        entries.push((entry, symbol.name.to_owned(), symbol.offset, symbol.size));
    }
    for (id, name, offset, size) in entries {
        let entry = dwarf.unit.get_mut(id);
        entry.set(gimli::DW_AT_name, AttributeValue::String(text(&name)));
        entry.set(gimli::DW_AT_low_pc, AttributeValue::Address(address(offset)));
        entry.set(gimli::DW_AT_high_pc, AttributeValue::Udata(size as u64));
    }
    let unit = dwarf.unit.get_mut(root);
    unit.set(gimli::DW_AT_comp_dir, AttributeValue::String(text(directory)));
    unit.set(gimli::DW_AT_producer, AttributeValue::String(text("ilocc")));
    unit.set(gimli::DW_AT_language, AttributeValue::Language(gimli::DW_LANG_Mips_Assembler));

    let mut written =
        Sections::new(Buffer { bytes: EndianVec::new(LittleEndian), relocations: Vec::new() });
    dwarf.write(&mut written)?;
    let mut sections = Vec::new();
    written.for_each(|id, buffer| -> Result<()> {
        // With one unit, every offset into another debug section is 0 and needs no relocation.
        let relocations = buffer.relocations.iter();
        let in_code =
            relocations.filter(|found| matches!(found.target, RelocationTarget::Symbol(_)));
        let addresses = in_code.map(|found| (found.offset as u64, found.addend)).collect();
        let section = Section {
            name: id.name(),
            kind: elf::SHT_PROGBITS,
            bytes: buffer.bytes.slice().to_vec(),
            addresses,
        };
        sections.extend((buffer.bytes.len() > 0).then_some(section));
        Ok(())
    })?;
    Ok(sections)
}
