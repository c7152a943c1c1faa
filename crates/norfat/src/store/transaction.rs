//! Several changes in one commit.

use super::commit::{Action, Edit};
use super::table::check_name;
use super::{Flash, NorFat, Outcome, Writer, flavor};
use crate::Error;
use crate::index::{PinGuard, Pins};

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
    pins: [Option<PinGuard<'a>>; N],
    len: usize,
}

#[flavor]
impl<'a, F: Flash, M: AsMut<[u8]>, const N: usize> Transaction<'a, F, M, N> {
    pub(super) fn new(fs: &'a NorFat<F, M>) -> Self {
        Self { fs, edits: [Edit::new("", Action::Remove); N], pins: [const { None }; N], len: 0 }
    }

    fn own(&self) -> Pins {
        self.pins.iter().flatten().fold(Pins::default(), |own, pin| own.with(pin.number))
    }

    fn admit(&self, name: &str) -> Outcome<(), F> {
        check_name(name)?;
        if self.len < N { Ok(()) } else { Err(Error::TransactionFull) }
    }

    /// After [`admit`](Self::admit).
    fn push(&mut self, edit: Edit<'a>, pin: Option<PinGuard<'a>>) {
        (self.edits[self.len], self.pins[self.len]) = (edit, pin);
        self.len += 1;
    }

    /// Creates or replaces a file.
    ///
    /// # Errors
    /// [`Error::TransactionFull`], or as [`NorFat::write`].
    pub async fn write(&mut self, name: &'a str, data: &[u8]) -> Result<(), Error<F::Error>> {
        self.admit(name)?;
        let (pin, action) =
            self.fs.stage(&mut *self.fs.lock().await?, name, data, self.own()).await?;
        self.push(Edit::new(name, action), Some(pin));
        Ok(())
    }

    /// Closes `writer` as part of the transaction, for files that are streamed or appended to.
    ///
    /// # Errors
    /// [`Error::TransactionFull`], [`Error::Busy`] if it writes to another volume,
    /// or as [`Writer::sync`]. The writer is then dropped.
    pub async fn close(&mut self, mut writer: Writer<'a, F, M>) -> Result<(), Error<F::Error>> {
        self.admit(writer.name)?;
        if !core::ptr::eq(writer.fs, self.fs) {
            return Err(Error::Busy);
        }
        let action = self
            .fs
            .lock()
            .await?
            .conclude(&mut writer.draft, writer.name.len(), self.fs.now.get())
            .await?;
        self.push(Edit::new(writer.name, action), Some(writer.pin));
        Ok(())
    }

    /// Renames a file, replacing any called `to`. Whether `from` exists is checked at commit.
    ///
    /// # Errors
    /// [`Error::TransactionFull`], [`Error::EmptyName`] or [`Error::NameTooLong`].
    pub fn rename(&mut self, from: &'a str, to: &'a str) -> Result<(), Error<F::Error>> {
        self.admit(from).and(self.admit(to))?;
        self.push(Edit::new(to, Action::RenameFrom(from)), None);
        Ok(())
    }

    /// Removes a file. Whether it exists is checked at commit.
    ///
    /// # Errors
    /// As [`rename`](Self::rename).
    pub fn remove(&mut self, name: &'a str) -> Result<(), Error<F::Error>> {
        self.admit(name)?;
        self.push(Edit::new(name, Action::Remove), None);
        Ok(())
    }

    /// Makes every change, in one commit. After a power cut all are there or none is.
    ///
    /// # Errors
    /// Any that the changes would give one by one. [`Error::Busy`] if a file is renamed
    /// away before the step that closes a writer which was appending to it.
    pub async fn commit(mut self) -> Result<(), Error<F::Error>> {
        let own = self.own();
        match &mut self.edits[..self.len] {
            [] => Ok(()),
            edits => self.fs.lock().await?.edit(edits, own).await,
        }
    }
}
