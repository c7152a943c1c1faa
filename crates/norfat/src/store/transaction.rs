//! Several changes in one commit.

use nor_hal::for_stores::bytes;

use super::commit::{Action, Edit};
use super::editor::Editor;
use super::handle::NorFat;
use super::table::check_name;
use super::volume::Explain;
use super::writer::Writer;
use super::{Flash, flavor};
use crate::Error;
use crate::index::Leases;
use crate::shared::LeaseGuard;

/// Up to `N` changes that appear together, in the order given, or not at all.
///
/// Data goes to flash at once, unseen, and each write counts as an open file until
/// the end. Dropping the transaction changes nothing. A step that fails is not part of it.
///
/// ```
/// # use norfat::{Config, blocking::NorFat};
/// # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
/// # let fs = NorFat::format(flash, .., Config::new(), [0; 512])?;
/// # fs.write("cert", b"old")?;
/// let mut update = fs.transaction::<3>();
/// update.rename("cert", "cert.old")?;
/// update.write("cert", b"new certificate")?;
/// update.write("key", b"new key")?;
/// update.commit()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "nothing changes unless `commit` is called"]
pub struct Transaction<'a, F, M, const N: usize> {
    fs: &'a NorFat<F, M>,
    edits: [Edit<'a>; N],
    leases: [Option<LeaseGuard<'a>>; N],
    len: usize,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> NorFat<F, M> {
    /// Begins a transaction of up to `N` writes, renames and removes.
    pub fn transaction<const N: usize>(&self) -> Transaction<'_, F, M, N> {
        Transaction {
            fs: self,
            edits: [Edit::new("", Action::Remove); N],
            leases: [const { None }; N],
            len: 0,
        }
    }
}

#[flavor]
impl<'a, F: Flash, M: AsMut<[u8]>, const N: usize> Transaction<'a, F, M, N> {
    fn own(&self) -> Leases {
        self.leases.iter().flatten().fold(Leases::default(), |own, lease| own.with(lease.number))
    }

    fn check_step(&self, name: &str) -> Result<(), Error<F::Error>> {
        check_name(name).map_err(|failure| failure.into_error(0))?;
        if self.len < N { Ok(()) } else { Err(Error::TransactionFull) }
    }

    fn check_writer(&self, writer: &Writer<'a, F, M>) -> Result<(), Error<F::Error>> {
        self.check_step(writer.name)?;
        if core::ptr::eq(writer.fs, self.fs) { Ok(()) } else { Err(Error::Busy) }
    }

    /// After [`check_step`](Self::check_step).
    fn push(&mut self, edit: Edit<'a>, lease: Option<LeaseGuard<'a>>) {
        if let Some(free) = self.edits.get_mut(self.len).zip(self.leases.get_mut(self.len)) {
            (*free.0, *free.1) = (edit, lease);
            self.len += 1;
        }
    }

    /// Creates or replaces a file.
    ///
    /// # Errors
    /// [`Error::TransactionFull`], or as [`NorFat::write`].
    pub async fn write(&mut self, name: &'a str, data: &[u8]) -> Result<(), Error<F::Error>> {
        self.check_step(name)?;
        let mut volume = self.fs.lock().await?;
        let (lease, action) =
            self.fs.stage(&mut volume, name, data, Some(self.own())).await.or_explain(&volume)?;
        self.push(Edit::new(name, action), Some(lease));
        Ok(())
    }

    /// Closes `writer` as part of the transaction, for files that are streamed or appended to.
    /// The writer must borrow its name, as those from `create` and `append` do.
    ///
    /// # Errors
    /// [`Error::TransactionFull`], [`Error::Busy`] if it writes to another volume,
    /// or as [`Writer::sync`]. The writer is then dropped.
    pub async fn close(&mut self, mut writer: Writer<'a, F, M>) -> Result<(), Error<F::Error>> {
        self.check_writer(&writer)?;
        let mut volume = self.fs.lock().await?;
        let action = writer.finish(&mut volume).await.or_explain(&volume)?;
        self.push(Edit::new(writer.name, action), Some(writer.lease));
        Ok(())
    }

    /// As [`close`](Self::close), for an editor from [`NorFat::edit`].
    ///
    /// # Errors
    /// As [`close`](Self::close), or as [`Editor::sync`].
    pub async fn close_editor(
        &mut self,
        mut editor: Editor<'a, F, M>,
    ) -> Result<(), Error<F::Error>> {
        self.check_writer(&editor.writer)?;
        let mut volume = self.fs.lock().await?;
        let action = editor.finish(&mut volume).await.or_explain(&volume)?;
        self.push(Edit::new(editor.writer.name, action), Some(editor.writer.lease));
        Ok(())
    }

    /// Renames a file, replacing any called `to`. Whether `from` exists is checked at commit.
    ///
    /// # Errors
    /// [`Error::TransactionFull`], [`Error::EmptyName`] or [`Error::NameTooLong`].
    pub fn rename(&mut self, from: &'a str, to: &'a str) -> Result<(), Error<F::Error>> {
        self.check_step(from).and(self.check_step(to))?;
        self.push(Edit::new(to, Action::RenameFrom(from)), None);
        Ok(())
    }

    /// Removes a file. Whether it exists is checked at commit.
    ///
    /// # Errors
    /// As [`rename`](Self::rename).
    pub fn remove(&mut self, name: &'a str) -> Result<(), Error<F::Error>> {
        self.check_step(name)?;
        self.push(Edit::new(name, Action::Remove), None);
        Ok(())
    }

    /// Makes every change, in one commit. After a power cut all are there or none is.
    ///
    /// # Errors
    /// Any that the changes would give one by one. [`Error::Busy`] if a file is renamed
    /// away before the step that closes a writer which was appending to it, or its editor. It
    /// can also mean that a file was opened to read after its editor was closed here, and is
    /// still open.
    pub async fn commit(mut self) -> Result<(), Error<F::Error>> {
        let own = self.own();
        let edits = bytes::front_mut(&mut self.edits, self.len);
        if edits.is_empty() {
            return Ok(());
        }
        let mut volume = self.fs.lock().await?;
        volume.edit(edits, own).await.or_explain(&volume)
    }
}
