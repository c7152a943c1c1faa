//! The choices that lead to a state, in words and as numbers that `--path` takes.

use std::fmt;

use super::model::Call;
use super::tear::Tear;

#[derive(Clone, Copy)]
pub enum Step {
    Blank,
    /// A new store after this many calls of the row's prelude.
    Prelude(usize),
    Boot {
        reading: usize,
        weak_places: usize,
    },
    Call(Call),
    /// The last call is cut in its write number `write`, counted from 1.
    Cut {
        write: usize,
        target: Target,
        tear: Tear,
    },
    /// The last call returns, and the power goes off.
    PowerOff,
}

/// What a write that is cut was changing.
#[derive(Clone, Copy)]
pub enum Target {
    Words { address: usize, len: usize },
    Sector { address: usize },
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Blank => write!(f, "start from erased flash"),
            Self::Prelude(calls) => write!(f, "start after {calls} calls of the prelude"),
            Self::Boot { weak_places: 0, .. } => write!(f, "boot"),
            Self::Boot { reading, weak_places } => {
                let values = (0..weak_places).map(|n| ["ones", "zeros"][reading >> n & 1]);
                let values = values.collect::<Vec<_>>().join(", ");
                write!(f, "boot; the weak bits of each cut, oldest first, read as {values}")
            }
            Self::Call(call) => write!(f, "  {call:?}"),
            Self::Cut { write, target, tear } => {
                write!(f, "  cut in write {write}, ")?;
                match target {
                    Target::Words { address, len } => write!(f, "of {len} B at {address:#x}")?,
                    Target::Sector { address } => write!(f, "the erase at {address:#x}")?,
                }
                write!(f, ": {}", tear.1)
            }
            Self::PowerOff => write!(f, "  power off"),
        }
    }
}

/// Each step so far, with its number among the alternatives to it.
#[derive(Default)]
pub struct Path(pub Vec<(usize, Step)>);

impl Path {
    /// The argument for `--path`.
    pub fn numbers(&self) -> String {
        self.0.iter().map(|(number, _)| number.to_string()).collect::<Vec<_>>().join(".")
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(_, step)| writeln!(f, "  {step}"))
    }
}
