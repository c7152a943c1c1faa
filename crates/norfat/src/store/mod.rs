//! The volume on a device. `blocking` and `asynch` each compile this folder, and supply `hal`,
//! `io` and `own_frame`.
//!
//! Each module uses only those before it:
//!
//! | Layer | Modules |
//! |---|---|
//! | The state, and reading records and data | `volume`, `table`, `fetch` |
//! | Blocks | `erase`, `sweep`, `space` |
//! | Finding the table and replacing it | `frame`, `locate`, `renumber`, `recover`, `swap`, `format` |
//! | Commits | `relocate`, `commit` |
//! | Gaining space | `retire`, `collect`, `repack`, `room`, `maintain`, `grow` |
//! | Files | `edit`, `place`, `rewind`, `check` |
//! | The API | `handle`, `listing`, `reader`, `writer`, `editor`, `transaction` |

mod check;
mod collect;
mod commit;
mod edit;
mod editor;
mod erase;
mod fetch;
mod format;
mod frame;
mod grow;
mod handle;
mod listing;
mod locate;
mod maintain;
mod place;
mod reader;
mod recover;
mod relocate;
mod renumber;
mod repack;
mod retire;
mod rewind;
mod room;
mod space;
mod swap;
mod sweep;
mod table;
mod transaction;
mod volume;
mod writer;

use super::hal::{Flash, Lock, Programmer, Region, flavor};
use super::{io, own_frame};

pub use editor::Editor;
pub use handle::NorFat;
pub use listing::Listing;
pub use reader::Reader;
pub use transaction::Transaction;
pub use writer::Writer;
