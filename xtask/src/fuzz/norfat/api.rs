//! Runs operations on a volume. This file is compiled once for each flavor.

use std::sync::LazyLock;

use nor_sim::{Effect, SimError, SimFlash, Stop};
use norfat::{Error, MAX_NAME, SeekFrom, Timestamp};

use super::super::model::View;
use super::super::{Edit, Fs, Op, stop};
use super::hal::Ecc;
use super::{Editor, NorFat, Writer, flavor};
use crate::fuzz::blob::Blob;

pub type Volume = NorFat<Ecc<SimFlash>, Vec<u8>>;
type Outcome<T> = Result<T, Error<SimError>>;

pub fn name(number: u8) -> &'static str {
    static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
        (0..=u8::MAX).map(|n| format!("{n:/<width$}", width = Fs::name_len(n))).collect()
    });
    debug_assert!(NAMES[usize::from(number)].len() <= MAX_NAME);
    &NAMES[usize::from(number)]
}

/// A writer that has taken `blob` in uneven pieces.
#[flavor]
async fn stream<'a>(
    fs: &'a Volume,
    edit: &Edit,
    number: u8,
    blob: &Blob,
) -> Outcome<Writer<'a, Ecc<SimFlash>, Vec<u8>>> {
    fs.set_time(Timestamp(Fs::time(blob.len())));
    let mut writer = if let Edit::Append(..) | Edit::AppendBetweenSyncs(..) = edit {
        fs.append(name(number)).await?
    } else {
        fs.create(name(number)).await?
    };
    for piece in blob.bytes().chunks(1 + blob.len() * 7 % 601) {
        writer.write_all(piece).await?;
    }
    Ok(writer)
}

/// An editor that has made the changes of `edit`. [`Error::NotFound`] stands for any refusal.
#[flavor]
async fn change_in_place<'a>(
    fs: &'a Volume,
    edit: &Edit,
    number: u8,
) -> Outcome<Editor<'a, Ecc<SimFlash>, Vec<u8>>> {
    check_changeable(fs, edit, number).await?;
    let mut editor = fs.edit(name(number)).await?;
    match edit {
        Edit::Patch(_, patch) => {
            let lens = [patch.truncate, None];
            for ((at, piece), len) in patch.at.into_iter().zip(patch.pieces()).zip(lens) {
                editor.seek(SeekFrom::Start(at as u64)).await?;
                editor.write_all(&piece).await?;
                if let Some(len) = len {
                    editor.truncate(len as u32).await?;
                    fs.maintain().await?;
                }
            }
            fs.set_time(Timestamp(Fs::time(patch.blob.len())));
        }
        Edit::Truncate(_, len) => {
            editor.truncate(*len as u32).await?;
            fs.set_time(Timestamp(Fs::time(*len)));
        }
        _ => unreachable!("{edit:?} needs no editor"),
    }
    Ok(editor)
}

/// Refuses the changes in place whose result the model does not predict.
#[flavor]
async fn check_changeable(fs: &Volume, edit: &Edit, number: u8) -> Outcome<()> {
    let mut buffer = vec![0; 1 << 18];
    match (fs.read(name(number), &mut buffer).await, edit) {
        (Err(Error::Damaged { .. }), _) => Err(Error::NotFound),
        (Err(Error::NotFound), Edit::Patch(..)) => Ok(()),
        (Ok(old), Edit::Truncate(_, len)) if old.len() == *len => Err(Error::NotFound),
        (other, _) => other.map(drop),
    }
}

/// Whether the recording kept what it had taken when the volume filled up. A fault can ruin the
/// room for its last piece.
#[flavor]
async fn record(fs: &Volume, blob: &Blob) -> Outcome<bool> {
    fs.set_time(Timestamp(Fs::time(blob.len())));
    let mut writer = fs.create(name(Fs::RECORDING)).await?;
    for piece in blob.bytes().chunks(100) {
        match writer.write_all(piece).await {
            Err(Error::Full) => break,
            other => other?,
        }
    }
    let taken = writer.position();
    let kept = writer.close_partial().await?;
    let stored = fs.metadata(name(Fs::RECORDING)).await?.len;
    Ok(stored == kept && (kept..=kept + 256).contains(&taken))
}

/// Stages exactly the reported free size, whole or in pieces, and drops it.
#[flavor]
async fn stage_free(fs: &Volume, piece: Option<usize>) -> Outcome<()> {
    let (free, name) = (fs.stats().await?.free as usize, name(Fs::LONGEST_NAME));
    let (data, mut transaction) = (vec![0x5A; free], fs.transaction::<1>());
    match piece {
        _ if free == 0 => Ok(()),
        None => transaction.write(name, &data).await,
        Some(piece) => {
            let mut writer = fs.create(name).await?;
            for piece in data.chunks(piece) {
                writer.write_all(piece).await?;
            }
            transaction.close(writer).await
        }
    }
}

/// For work that follows a commit. If it is refused, the commit still counts as acknowledged.
fn optional<T>(result: Outcome<T>) -> Outcome<()> {
    match result {
        Ok(_) | Err(Error::Full | Error::WornOut) => Ok(()),
        Err(error) => Err(error),
    }
}

/// The first sync commits the content and the time that the file has already, so the model sees
/// one append.
#[flavor]
async fn append_between_syncs(fs: &Volume, edit: &Edit, number: u8, blob: &Blob) -> Outcome<()> {
    let mut buffer = vec![0; 1 << 17];
    let mut writer = match fs.read(name(number), &mut buffer).await {
        Err(Error::NotFound | Error::Damaged { .. }) => stream(fs, edit, number, blob).await?,
        old => {
            let old = old?;
            fs.set_time(fs.metadata(name(number)).await?.timestamp);
            let mut writer = fs.create(name(number)).await?;
            writer.write_all(old).await?;
            writer.sync().await?;
            optional(fs.maintain().await)?;
            fs.set_time(Timestamp(Fs::time(blob.len())));
            writer.write_all(&blob.bytes()).await?;
            writer
        }
    };
    writer.sync().await?;
    optional(writer.write_all(&blob.bytes()).await)
}

#[flavor]
async fn maintain(fs: &Volume, steps: u8) -> Outcome<()> {
    for _ in 0..steps {
        fs.maintain().await?;
    }
    Ok(())
}

#[flavor]
async fn single(fs: &Volume, edit: &Edit) -> Outcome<()> {
    match edit {
        Edit::Write(number, blob) => {
            fs.set_time(Timestamp(Fs::time(blob.len())));
            fs.write(name(*number), &blob.bytes()).await
        }
        Edit::Create(number, blob) | Edit::Append(number, blob) => {
            stream(fs, edit, *number, blob).await?.close().await
        }
        Edit::AppendBetweenSyncs(number, blob) => {
            append_between_syncs(fs, edit, *number, blob).await
        }
        Edit::Patch(number, _) => change_in_place(fs, edit, *number).await?.close().await,
        Edit::Truncate(number, len) => {
            check_changeable(fs, edit, *number).await?;
            fs.set_time(Timestamp(Fs::time(*len)));
            fs.truncate(name(*number), *len as u32).await
        }
        Edit::Rename(from, to) => fs.rename(name(*from), name(*to)).await,
        Edit::Remove(number) => fs.remove(name(*number)).await,
    }
}

/// What becomes of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Commit,
    Abandon,
}

#[flavor]
async fn transact(fs: &Volume, edits: &[Edit], ending: Ending) -> Outcome<()> {
    let mut transaction = fs.transaction::<4>();
    for edit in edits {
        match edit {
            Edit::Write(number, blob) => {
                fs.set_time(Timestamp(Fs::time(blob.len())));
                transaction.write(name(*number), &blob.bytes()).await?;
            }
            Edit::Create(number, blob)
            | Edit::Append(number, blob)
            | Edit::AppendBetweenSyncs(number, blob) => {
                transaction.close(stream(fs, edit, *number, blob).await?).await?
            }
            Edit::Patch(number, _) | Edit::Truncate(number, _) => {
                transaction.close_editor(change_in_place(fs, edit, *number).await?).await?
            }
            Edit::Rename(from, to) => transaction.rename(name(*from), name(*to))?,
            Edit::Remove(number) => transaction.remove(name(*number))?,
        }
        // Whatever is staged must survive the volume's own work.
        if edits.len() == 2 {
            fs.maintain().await?;
        }
    }
    if ending == Ending::Commit { transaction.commit().await } else { Ok(()) }
}

/// Whether a reader that was open across `edit` and maintenance kept its version.
#[flavor]
async fn edit_under_reader(fs: &Volume, number: u8, edit: &Edit) -> Outcome<bool> {
    let mut buffer = vec![0; 1 << 17];
    let old = match fs.read(name(number), &mut buffer).await {
        Err(Error::NotFound | Error::Damaged { .. }) => {
            return single(fs, edit).await.map(|()| true);
        }
        other => other?,
    };
    let mut reader = fs.open(name(number)).await?;
    single(fs, edit).await?;
    optional(maintain(fs, 3).await)?;
    let (mut at, mut piece) = (old.len() / 3, [0; 200]);
    reader.seek(SeekFrom::Start(at as u64)).await?;
    loop {
        let len = reader.read(&mut piece).await?;
        if len == 0 || old.get(at..at + len) != Some(&piece[..len]) {
            return Ok(len == 0 && at == old.len());
        }
        at += len;
    }
}

#[flavor]
pub async fn apply(fs: &Volume, op: &Op) -> Result<Effect, Stop> {
    match op {
        Op::Single(edit) => single(fs, edit).await.map(|()| Effect::Written),
        Op::Transaction(edits) => {
            transact(fs, edits, Ending::Commit).await.map(|()| Effect::Written)
        }
        Op::Abandon(edits) => {
            transact(fs, edits, Ending::Abandon).await.map(|()| Effect::Unchanged)
        }
        Op::UnderReader(number, edit) => match edit_under_reader(fs, *number, edit).await {
            Ok(false) => return Err(Stop::Broken("a reader lost its version".into())),
            other => other.map(|_| Effect::Written),
        },
        Op::StageFree => stage_free(fs, None).await.map(|()| Effect::Unchanged),
        Op::StreamFree(piece) => stage_free(fs, Some(*piece)).await.map(|()| Effect::Unchanged),
        Op::Record(blob) => match record(fs, blob).await {
            Ok(false) => return Err(Stop::Broken("a recording lost what it had taken".into())),
            other => other.map(|_| Effect::Written),
        },
        Op::Grow => unreachable!("growing needs the flash, not a volume"),
        Op::Maintain(steps) => maintain(fs, *steps).await.map(|()| Effect::Unchanged),
        Op::Wipe => fs.wipe().await.map(|()| Effect::Unchanged),
        Op::Seal => fs.seal().await.map(|()| Effect::Unchanged),
    }
    .map_err(stop)
}

#[flavor]
pub async fn observe(fs: &Volume) -> Outcome<View> {
    let mut view = View { stats: fs.stats().await?, files: Default::default() };
    let mut listing = fs.list("");
    while let Some(entry) = listing.next_entry().await? {
        let mut data = vec![0; entry.metadata().len as usize];
        let intact = match fs.read(entry.name(), &mut data).await {
            Err(Error::Damaged { .. }) => false,
            other => other.map(|_| true)?,
        };
        let number = entry.name().trim_end_matches('/').parse().unwrap_or(u8::MAX);
        if view
            .files
            .insert(number, (intact.then_some(data), entry.metadata().timestamp.0))
            .is_some()
        {
            return Err(Error::Corrupt);
        }
    }
    Ok(view)
}
