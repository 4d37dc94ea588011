//! POSIX's extended regular expressions, as Nix on Linux matches them.
//!
//! That is by backtracking: a repetition takes as much as lets the rest match, and of alternatives the longest wins. Engines
//! of the Perl kind differ in the second, and none counts its steps.

/// A longer program is refused by Nix too.
const MAX_PROGRAM: usize = 100_000;
const MAX_NESTING: usize = 200;

#[derive(Clone, Copy)]
struct Class([u64; 4]);

/// Jumps are relative, so that a piece can be repeated by copying it.
#[derive(Clone, Copy)]
enum Instruction {
    Byte(u8),
    Class(usize),
    /// As many bytes of the class as let the rest match.
    Span(usize),
    Start,
    End,
    Save(usize),
    /// Tries what follows, and the target as well.
    Either(isize),
    /// Tries what follows, and the target only if that fails. With a counter, against going round without headway.
    Greedy(isize, Option<usize>),
    Jump(isize),
}

pub(super) struct Regex {
    program: Vec<Instruction>,
    classes: Vec<Class>,
    /// Two for each group, the whole match first; then two for each counter.
    registers: usize,
    groups: usize,
}

/// For each group, the whole match first, where it starts and ends.
pub(super) type Captures = Vec<Option<std::ops::Range<usize>>>;

pub(super) struct OutOfSteps;

impl Class {
    fn of(contains: impl Fn(u8) -> bool) -> Self {
        let mut class = Self([0; 4]);
        (0..=u8::MAX)
            .filter(|&byte| contains(byte))
            .for_each(|byte| class.0[usize::from(byte >> 6)] |= 1 << (byte & 63));
        class
    }

    fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte >> 6)] >> (byte & 63) & 1 == 1
    }

    fn named(name: &[u8]) -> Option<Self> {
        Some(Self::of(match &name.to_ascii_lowercase()[..] {
            b"alnum" => |byte: u8| byte.is_ascii_alphanumeric(),
            b"alpha" => |byte: u8| byte.is_ascii_alphabetic(),
            b"blank" => |byte| b" \t".contains(&byte),
            b"cntrl" => |byte: u8| byte.is_ascii_control(),
            b"digit" | b"d" => |byte: u8| byte.is_ascii_digit(),
            b"graph" => |byte: u8| byte.is_ascii_graphic(),
            b"lower" => |byte: u8| byte.is_ascii_lowercase(),
            b"print" => |byte| (b' '..=b'~').contains(&byte),
            b"punct" => |byte: u8| byte.is_ascii_punctuation(),
            b"space" | b"s" => |byte| b" \t\n\x0b\x0c\r".contains(&byte),
            b"upper" => |byte: u8| byte.is_ascii_uppercase(),
            b"w" => |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_',
            b"xdigit" => |byte: u8| byte.is_ascii_hexdigit(),
            _ => return None,
        }))
    }
}

struct Parser<'p> {
    rest: &'p [u8],
    classes: Vec<Class>,
    groups: usize,
    depth: usize,
}

type Piece = Vec<Instruction>;

impl Parser<'_> {
    fn next(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn eat(&mut self, text: &[u8]) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    fn alternatives(&mut self) -> Option<Piece> {
        let mut all = self.sequence()?;
        while self.eat(b"|") {
            let next = self.sequence()?;
            let (either, jump) =
                (Instruction::Either(all.len() as isize + 2), Instruction::Jump(next.len() as isize + 1));
            all = Some([&[either], &all[..], &[jump], &next].concat()).filter(|all| all.len() <= MAX_PROGRAM)?;
        }
        Some(all)
    }

    fn sequence(&mut self) -> Option<Piece> {
        let mut all = Vec::new();
        while !matches!(self.rest, [] | [b'|' | b')', ..]) && all.len() <= MAX_PROGRAM {
            match () {
                () if self.eat(b"^") => all.push(Instruction::Start),
                () if self.eat(b"$") => all.push(Instruction::End),
                () => all.extend(self.atom().and_then(|atom| self.repetitions(atom))?),
            }
        }
        (all.len() <= MAX_PROGRAM).then_some(all)
    }

    fn atom(&mut self) -> Option<Piece> {
        let class = match self.next()? {
            b'(' => {
                let group = self.groups;
                (self.groups, self.depth) = (group + 1, Some(self.depth + 1).filter(|&depth| depth <= MAX_NESTING)?);
                let inner = self.alternatives().filter(|_| self.eat(b")"))?;
                self.depth -= 1;
                return Some(
                    [&[Instruction::Save(2 * group)], &inner[..], &[Instruction::Save(2 * group + 1)]].concat(),
                );
            }
            b'\\' => return Some(vec![Instruction::Byte(self.next().filter(|byte| br".[\()*+?{|^$".contains(byte))?)]),
            b'*' | b'+' | b'?' | b'{' => return None,
            b'.' => Class([!1, !0, !0, !0]),
            b'[' => self.bracket()?,
            byte => return Some(vec![Instruction::Byte(byte)]),
        };
        self.classes.push(class);
        Some(vec![Instruction::Class(self.classes.len() - 1)])
    }

    fn bracket(&mut self) -> Option<Class> {
        let (is_negated, mut class, mut is_first) = (self.eat(b"^"), Class([0; 4]), true);
        while is_first || !self.eat(b"]") {
            let added = if self.eat(b"[:") {
                Class::named(self.until(b":]")?)?
            } else {
                // A dash that begins no range stands only at either end.
                if !is_first && self.rest.starts_with(b"-") && !self.rest.starts_with(b"-]") {
                    return None;
                }
                let low = self.member()?;
                let high = if !self.rest.starts_with(b"-]") && self.eat(b"-") { self.member()? } else { low };
                (low as i8 <= high as i8).then(|| Class::of(|byte| (low as i8..=high as i8).contains(&(byte as i8))))?
            };
            (class, is_first) = (Class(std::array::from_fn(|word| class.0[word] | added.0[word])), false);
        }
        Some(if is_negated { Class(class.0.map(|word| !word)) } else { class })
    }

    fn member(&mut self) -> Option<u8> {
        let end: &[u8] = match () {
            () if self.eat(b"[.") => b".]",
            () if self.eat(b"[=") => b"=]",
            () => return self.next(),
        };
        if let [only] = *self.until(end)? { Some(only) } else { None }
    }

    fn until(&mut self, end: &[u8]) -> Option<&[u8]> {
        let (inside, rest) = self.rest.split_at(memchr::memmem::find(self.rest, end)?);
        self.rest = &rest[end.len()..];
        Some(inside)
    }

    fn repetitions(&mut self, mut piece: Piece) -> Option<Piece> {
        loop {
            let (least, most) = match () {
                () if self.eat(b"*") => (0, None),
                () if self.eat(b"+") => (1, None),
                () if self.eat(b"?") => (0, Some(1)),
                () if self.eat(b"{") => {
                    let number = |digits: &str| digits.parse::<usize>().ok().filter(|_| !digits.starts_with('+'));
                    let bounds = std::str::from_utf8(self.until(b"}")?).ok()?;
                    let (least, most) = bounds.split_once(',').unwrap_or((bounds, bounds));
                    (number(least)?, if most.is_empty() { None } else { Some(number(most)?) })
                }
                () => return Some(piece),
            };
            let copies = most.unwrap_or(least).max(least);
            if most.is_some_and(|most| most < least)
                || copies.saturating_add(1).saturating_mul(piece.len() + 1) > 2 * MAX_PROGRAM
            {
                return None;
            }
            let (mut all, length) = (piece.repeat(least), piece.len() as isize);
            match (most, &piece[..]) {
                (None, &[Instruction::Class(class)]) => all.push(Instruction::Span(class)),
                (None, _) => all.extend(
                    [&[Instruction::Greedy(length + 2, Some(0))], &piece[..], &[Instruction::Jump(-length - 1)]]
                        .concat(),
                ),
                (Some(most), _) => {
                    for left in (1..=most - least).rev() {
                        all.push(Instruction::Greedy(left as isize * (length + 1), None));
                        all.extend(&piece);
                    }
                }
            }
            piece = all;
        }
    }
}

/// What to do when a way has been tried to its end.
enum Undo {
    Restore(usize, usize),
    Alternative(usize, usize),
    /// Goes on at each position from the last down to the first, until one way matches.
    Fallback {
        next: usize,
        first: usize,
        last: usize,
    },
}

const UNSET: usize = usize::MAX;

impl Regex {
    pub fn new(pattern: &[u8]) -> Option<Self> {
        let mut parser = Parser { rest: pattern, classes: Vec::new(), groups: 1, depth: 0 };
        let mut program = parser.alternatives().filter(|_| parser.rest.is_empty())?;
        let mut registers = 2 * parser.groups;
        for instruction in &mut program {
            if let Instruction::Greedy(_, Some(counter)) = instruction {
                (*counter, registers) = (registers, registers + 2);
            }
        }
        Some(Self { program, classes: parser.classes, registers, groups: parser.groups })
    }

    pub fn size(&self) -> usize {
        self.program.len()
    }

    /// The first match that starts at `from` or later.
    pub fn search(&self, text: &[u8], from: usize, steps: &mut usize) -> Result<Option<Captures>, OutOfSteps> {
        let may_start = |start: usize| match self.program.first() {
            Some(&Instruction::Byte(first)) => text.get(start) == Some(&first),
            Some(&Instruction::Class(class)) => text.get(start).is_some_and(|&byte| self.classes[class].contains(byte)),
            _ => true,
        };
        (from..=text.len())
            .filter(|&start| may_start(start))
            .find_map(|start| self.match_at(text, start, |_| true, steps).transpose())
            .transpose()
    }

    /// The match that starts at `start`, and whose end is wanted.
    pub fn match_at(
        &self,
        text: &[u8],
        start: usize,
        is_wanted: impl Fn(usize) -> bool,
        steps: &mut usize,
    ) -> Result<Option<Captures>, OutOfSteps> {
        let mut registers = smallvec::SmallVec::<[usize; 16]>::from_elem(UNSET, self.registers);
        let mut undo = smallvec::SmallVec::<[Undo; 16]>::new();
        // The fallbacks below `settled` have led to a match.
        let (mut best, mut settled): (Option<Captures>, _) = (None, 0);
        let (mut next, mut at) = (0_usize, start);
        loop {
            *steps = steps.checked_sub(1).filter(|_| undo.len() < 1 << 22).ok_or(OutOfSteps)?;
            let target = |offset: isize| next.wrapping_add_signed(offset);
            let step = match self.program.get(next) {
                Some(&Instruction::Byte(byte)) => (text.get(at) == Some(&byte)).then_some((next + 1, at + 1)),
                Some(&Instruction::Class(class)) => {
                    text.get(at).filter(|&&byte| self.classes[class].contains(byte)).map(|_| (next + 1, at + 1))
                }
                Some(&Instruction::Span(class)) => {
                    let length = text[at..].iter().take_while(|&&byte| self.classes[class].contains(byte)).count();
                    *steps = steps.saturating_sub(length / 2);
                    undo.extend((length > 0).then(|| Undo::Fallback {
                        next: next + 1,
                        first: at,
                        last: at + length - 1,
                    }));
                    Some((next + 1, at + length))
                }
                Some(Instruction::Start) => (at == 0).then_some((next + 1, at)),
                Some(Instruction::End) => (at == text.len()).then_some((next + 1, at)),
                Some(&Instruction::Save(register)) => {
                    undo.push(Undo::Restore(register, std::mem::replace(&mut registers[register], at)));
                    Some((next + 1, at))
                }
                Some(&Instruction::Either(offset)) => {
                    undo.push(Undo::Alternative(target(offset), at));
                    Some((next + 1, at))
                }
                Some(&Instruction::Greedy(offset, counter)) => {
                    undo.push(Undo::Fallback { next: target(offset), first: at, last: at });
                    // A loop may begin twice at one position.
                    let rounds =
                        counter.filter(|&counter| registers[counter] == at).map_or(0, |counter| registers[counter + 1]);
                    for (register, value) in
                        counter.into_iter().flat_map(|counter| [(counter, at), (counter + 1, rounds + 1)])
                    {
                        undo.push(Undo::Restore(register, std::mem::replace(&mut registers[register], value)));
                    }
                    (rounds < 2).then_some((next + 1, at))
                }
                Some(&Instruction::Jump(offset)) => Some((target(offset), at)),
                None => {
                    if is_wanted(at) {
                        if best.as_ref().is_none_or(|best| best[0].as_ref().is_some_and(|whole| whole.end < at)) {
                            let group = |group: usize| {
                                (registers[2 * group + 1] != UNSET)
                                    .then(|| registers[2 * group]..registers[2 * group + 1])
                            };
                            best = Some([Some(start..at)].into_iter().chain((1..self.groups).map(group)).collect());
                        }
                        if at == text.len() {
                            return Ok(best);
                        }
                        settled = undo.len();
                    }
                    None
                }
            };
            (next, at) = match step {
                Some(step) => step,
                None => loop {
                    let Some(last) = undo.pop() else { return Ok(best) };
                    let is_settled = undo.len() < settled;
                    settled = settled.min(undo.len());
                    match last {
                        Undo::Restore(register, value) => registers[register] = value,
                        Undo::Alternative(next, at) => break (next, at),
                        Undo::Fallback { .. } if is_settled => {}
                        Undo::Fallback { next, first, last } => {
                            undo.extend((first < last).then(|| Undo::Fallback { next, first, last: last - 1 }));
                            break (next, last);
                        }
                    }
                },
            };
        }
    }
}
