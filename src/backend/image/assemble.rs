//! Lays routines out end to end, gives each branch and call its shortest encoding, and pads
//! hot code where its address matters.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::routine::{Action, Block, End, Isa, Link, Routine, Symbol, Target};
use super::window::HotCode;
use crate::iloc::Source;
use crate::ir::Extensions;

pub const PAGE: usize = 4096;
/// A loop is hot if it runs this often for each entry of its routine.
const HOT: f64 = 4.0;

/// The symbols are the first labels, and the rest follow.
pub type Label = usize;

#[derive(Clone)]
pub enum Piece<I: Isa> {
    Label(Label),
    /// The source line of what follows.
    Line(u32),
    Inst(I::Inst),
    Link {
        link: Link<I>,
        to: Label,
        reach: u8,
    },
    Table {
        targets: Vec<Label>,
        reach: u8,
    },
    Align(usize),
    /// Pads so that the code from here to this label lies best in its windows.
    Fit(Label),
    Data(Datum),
}

#[derive(Clone)]
pub enum Datum {
    Words(Vec<u32>),
    Bytes(Vec<u8>),
}

/// Some data under one symbol. Its length is a multiple of 4.
pub struct Data {
    pub symbol: Symbol,
    pub contents: Vec<Datum>,
    /// Whether it is the program's, rather than the runtime's.
    pub is_own: bool,
}

/// How an assembly is written out.
pub struct Presentation<'a> {
    pub source: &'a Source,
    pub extensions: Extensions,
    /// Whether to add line tables, and the directory that they name.
    pub debug_directory: Option<&'a str>,
    /// Whether to include the runtime. This applies only to text.
    pub shows_runtime: bool,
}

/// The pieces of one routine or of some data, with the padding before it.
pub struct Extent {
    pub symbol: Symbol,
    pub pieces: Range<usize>,
    pub is_code: bool,
    pub is_own: bool,
}

/// A symbol as a file lists it.
pub struct Definition<'a> {
    pub name: &'a str,
    pub offset: usize,
    pub size: usize,
    pub is_code: bool,
}

pub struct Assembly<I: Isa> {
    pub(super) pieces: Vec<Piece<I>>,
    /// Where each piece starts, and then the end.
    pub(super) offsets: Vec<usize>,
    pub(super) labels: Vec<usize>,
    pub(super) names: Vec<String>,
    pub(super) source_labels: Vec<(Label, String)>,
    pub(super) extents: Vec<Extent>,
    own_routines: usize,
    cold_labels: FxHashSet<Label>,
}

impl<I: Isa> Assembly<I> {
    /// The first `own_routines` are the program's.
    pub fn new(
        routines: Vec<Routine<I>>,
        data: Vec<Data>,
        names: Vec<String>,
        own_routines: usize,
        favours_speed: bool,
    ) -> Self {
        // Most steps come with their line, and most blocks with a label and a branch.
        let blocks = routines.iter().flat_map(|routine| &routine.blocks);
        let expected: usize = blocks.map(|block| 2 * block.steps.len() + 4).sum();
        let mut assembly = Self {
            pieces: Vec::with_capacity(expected),
            offsets: Vec::new(),
            labels: vec![0; names.len()],
            names,
            source_labels: Vec::new(),
            extents: Vec::new(),
            own_routines,
            cold_labels: FxHashSet::default(),
        };
        for (index, routine) in routines.into_iter().enumerate() {
            let (start, symbol, is_own) =
                (assembly.pieces.len(), routine.symbol, index < own_routines);
            assembly.add_routine(routine, is_own, favours_speed);
            assembly.extents.push(Extent {
                symbol,
                pieces: start..assembly.pieces.len(),
                is_code: true,
                is_own,
            });
        }
        for Data { symbol, contents, is_own } in data {
            let start = assembly.pieces.len();
            assembly.pieces.extend([Piece::Align(4), Piece::Label(symbol)]);
            assembly.pieces.extend(contents.into_iter().map(Piece::Data));
            assembly.extents.push(Extent {
                symbol,
                pieces: start..assembly.pieces.len(),
                is_code: false,
                is_own,
            });
        }
        assembly.relax();
        assembly
    }

    /// Makes an assembly of other pieces, with the same symbols, and this many labels in all.
    pub(super) fn with_pieces(
        &self,
        pieces: Vec<Piece<I>>,
        extents: Vec<Extent>,
        labels: usize,
    ) -> Self {
        let mut assembly = Self {
            pieces,
            offsets: Vec::new(),
            labels: vec![0; labels],
            names: self.names.clone(),
            source_labels: self.source_labels.clone(),
            extents,
            own_routines: self.own_routines,
            cold_labels: self.cold_labels.clone(),
        };
        assembly.relax();
        assembly
    }

    fn new_labels(&mut self, count: usize) -> Label {
        self.labels.resize(self.labels.len() + count, 0);
        self.labels.len() - count
    }

    fn add_routine(&mut self, routine: Routine<I>, is_own: bool, favours_speed: bool) {
        let count = routine.blocks.len();
        let first = self.new_labels(count + 1);
        let loop_ends = if favours_speed { hot_loops(&routine.blocks) } else { vec![None; count] };
        self.pieces.push(Piece::Align(routine.alignment.max(if favours_speed {
            I::ALIGNMENT
        } else {
            1
        })));
        if favours_speed && I::WINDOW.fits_routines && is_own {
            self.pieces.push(Piece::Fit(first + count));
        }
        self.pieces.push(Piece::Label(routine.symbol));
        let mut line = 0;
        let mut mark = |pieces: &mut Vec<Piece<I>>, next: u32| {
            if is_own && next != 0 && std::mem::replace(&mut line, next) != next {
                pieces.push(Piece::Line(next));
            }
        };
        mark(&mut self.pieces, routine.line);
        let mut constants = Vec::new();
        for (index, block) in routine.blocks.iter().enumerate() {
            if let Some(end) = loop_ends[index] {
                self.pieces.push(Piece::Fit(first + end));
            }
            self.pieces.push(Piece::Label(first + index));
            self.cold_labels.extend(block.cold.then_some(first + index));
            self.source_labels.extend(block.label.clone().map(|name| (first + index, name)));
            let table = self.new_labels(usize::from(matches!(block.end, End::Table)));
            for step in &block.steps {
                mark(&mut self.pieces, step.line);
                let piece = self.piece_for(step.action.clone(), table, &mut constants);
                self.pieces.push(piece);
            }
            let ending = ending(&routine.blocks, index, first, table);
            if !ending.is_empty() {
                mark(&mut self.pieces, block.line);
            }
            self.pieces.extend(ending);
        }
        self.pieces.extend(constants.into_iter().chain([Piece::Label(first + count)]));
    }

    fn piece_for(
        &mut self,
        action: Action<I>,
        table: Label,
        constants: &mut Vec<Piece<I>>,
    ) -> Piece<I> {
        let (link, to) = match action {
            Action::Plain(inst) => return Piece::Inst(inst),
            Action::Bytes(bytes) => return Piece::Data(Datum::Bytes(bytes)),
            Action::Linked(link, Target::Routine(to)) => (link, to),
            Action::Linked(link, Target::Table) => (link, table),
            Action::Linked(link, Target::Constant(bytes)) => {
                let to = self.new_labels(1);
                constants.extend([
                    Piece::Align(16),
                    Piece::Label(to),
                    Piece::Data(Datum::Bytes(bytes.to_vec())),
                ]);
                (link, to)
            }
        };
        Piece::Link { link, to, reach: 0 }
    }

    /// Branch relaxation: lengthens each encoding until it reaches. They only ever grow, so this
    /// ends.
    fn relax(&mut self) {
        let mut scratch = Vec::new();
        let mut size_of = |assembly: &Self, piece: &Piece<I>| {
            scratch.clear();
            assembly.encode(piece, None, &mut scratch);
            scratch.len()
        };
        let mut sizes: Vec<usize> = self.pieces.iter().map(|piece| size_of(self, piece)).collect();
        // A first placement measures the loops that must fit in a window.
        self.place(&sizes);
        loop {
            self.place(&sizes);
            let mut grew = false;
            for (index, size) in sizes.iter_mut().enumerate() {
                let distance = |&to: &Label| self.labels[to] as i64 - self.offsets[index] as i64;
                let (needed, reach) = match &mut self.pieces[index] {
                    Piece::Link { link, to, reach } => (I::reach(link, distance(to)), reach),
                    Piece::Table { targets, reach } => {
                        (I::table_reach(&targets.iter().map(distance).collect::<Vec<_>>()), reach)
                    }
                    _ => continue,
                };
                if needed > *reach {
                    (*reach, grew) = (needed, true);
                    *size = size_of(self, &self.pieces[index]);
                }
            }
            if !grew {
                break;
            }
        }
    }

    /// Assigns offsets. A `Fit` goes by the length that its code had the last time.
    fn place(&mut self, sizes: &[usize]) {
        let is_first = self.offsets.is_empty();
        self.offsets.resize(self.pieces.len() + 1, 0);
        let mut offset = 0usize;
        for (index, piece) in self.pieces.iter().enumerate() {
            match *piece {
                Piece::Label(label) => self.labels[label] = offset,
                Piece::Align(bytes) => offset = offset.next_multiple_of(bytes),
                Piece::Fit(_) if is_first => {}
                Piece::Fit(end) => {
                    if let Some(code) = self.hot_code(index + 1, end) {
                        offset = I::WINDOW.start_for(&code, offset);
                    }
                }
                _ => offset += sizes[index],
            }
            self.offsets[index + 1] = offset;
        }
    }

    /// The code from a piece to a label, if it is short enough to be fitted.
    fn hot_code(&self, first: usize, end: Label) -> Option<HotCode> {
        let start = self.offsets[first];
        let length = self.labels[end] - start + I::WINDOW.slack;
        if length > I::WINDOW.max_fitted {
            return None;
        }
        let mut branches = Vec::new();
        for (piece, after) in self.pieces[first..].iter().zip(&self.offsets[first + 1..]) {
            match piece {
                Piece::Label(label) if *label == end => break,
                Piece::Link { link: Link::Branch(_), to, .. } if !self.cold_labels.contains(to) => {
                    branches.push(after - 1 - start);
                }
                _ => {}
            }
        }
        Some(HotCode { length, branches })
    }

    /// With no `offset`, only the length of the result means anything.
    fn encode(&self, piece: &Piece<I>, offset: Option<usize>, out: &mut Vec<u8>) {
        let distance =
            |to: Label| offset.map_or(0, |offset| self.labels[to] as i64 - offset as i64);
        match piece {
            Piece::Inst(inst) => I::encode(inst, out),
            Piece::Link { link, to, reach } => I::encode_link(link, distance(*to), *reach, out),
            Piece::Table { targets, reach } => {
                let distances: Vec<i64> = targets.iter().map(|&to| distance(to)).collect();
                I::encode_table(&distances, *reach, out)
            }
            Piece::Data(Datum::Bytes(bytes)) => out.extend(bytes),
            Piece::Data(Datum::Words(words)) => {
                out.extend(words.iter().flat_map(|word| word.to_le_bytes()))
            }
            Piece::Label(_) | Piece::Line(_) | Piece::Align(_) | Piece::Fit(_) => {}
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.offsets[self.pieces.len()]);
        for (piece, bounds) in self.pieces.iter().zip(self.offsets.windows(2)) {
            self.encode(piece, Some(bounds[0]), &mut bytes);
            I::pad(bounds[1] - bytes.len(), &mut bytes);
        }
        bytes
    }

    pub fn symbols(&self) -> Vec<Definition<'_>> {
        let definition = |extent: &Extent| {
            let offset = self.labels[extent.symbol];
            let size = self.offsets[extent.pieces.end] - offset;
            Definition { name: &self.names[extent.symbol], offset, size, is_code: extent.is_code }
        };
        self.extents.iter().map(definition).collect()
    }

    /// Each offset at which the source line changes.
    pub fn lines(&self) -> impl Iterator<Item = (usize, u32)> {
        let pieces = self.pieces.iter().zip(&self.offsets);
        pieces.filter_map(|(piece, &offset)| match piece {
            Piece::Line(line) => Some((offset, *line)),
            _ => None,
        })
    }

    /// Where the program's own code ends, and the runtime's begins.
    pub fn own_end(&self) -> usize {
        self.offsets[self.extents[self.own_routines - 1].pieces.end]
    }

    pub fn own_size(&self) -> usize {
        self.symbols()[..self.own_routines].iter().map(|symbol| symbol.size).sum()
    }
}

/// The jumps that a block needs, given which block follows it.
fn ending<I: Isa>(blocks: &[Block<I>], index: usize, first: Label, table: Label) -> Vec<Piece<I>> {
    let block = &blocks[index];
    // An entry of a table goes straight to the routine that its block would only jump to.
    let entry = |&(to, _): &(usize, f64)| match blocks[to].steps.first().map(|step| &step.action) {
        Some(Action::Linked(Link::Jump, Target::Routine(routine))) => *routine,
        _ => first + to,
    };
    let link = |link, to: usize| Piece::Link { link, to: first + to, reach: 0 };
    let go_to = |to: usize| (to != index + 1).then(|| link(Link::Jump, to));
    match (&block.end, &block.successors[..]) {
        (End::Goto, &[(to, _)]) => go_to(to).into_iter().collect(),
        (&End::Branch(test), &[yes, no]) => {
            let turn_round = yes.0 == index + 1 || no.0 != index + 1 && no.1 > yes.1;
            let (test, taken, other) =
                if turn_round { (I::negate(test), no.0, yes.0) } else { (test, yes.0, no.0) };
            std::iter::once(link(Link::Branch(test), taken)).chain(go_to(other)).collect()
        }
        (End::Table, targets) => vec![
            Piece::Label(table),
            Piece::Table { targets: targets.iter().map(entry).collect(), reach: 0 },
        ],
        _ => Vec::new(),
    }
}

/// Returns, for the header of each hot loop, the block after the loop's last back edge.
fn hot_loops<I: Isa>(blocks: &[Block<I>]) -> Vec<Option<usize>> {
    let mut ends = vec![None; blocks.len()];
    for (index, block) in blocks.iter().enumerate().filter(|(_, block)| !block.cold) {
        for &(to, frequency) in &block.successors {
            if to <= index && frequency >= HOT && frequency >= 0.5 * blocks[to].frequency {
                ends[to] = Some(index + 1);
            }
        }
    }
    ends
}
