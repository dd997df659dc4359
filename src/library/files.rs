//! Finds files in folders and ZIP archives. A path may go on inside an archive, as in
//! `vendor.zip/GSDML/device.xml`.

use std::fs;
use std::io::{self, Cursor, Read};
use std::path::{Component, Path, PathBuf};

use pnrt_protocol::gsdml::MAX_SIZE;
use zip::ZipArchive;

use super::error::Cause;

const MAX_ARCHIVE: usize = 256 << 20;
/// The most bytes that one archive unpacks to, with those in it.
const MAX_UNPACKED: usize = 1 << 30;
const MAX_FOLDER_DEPTH: usize = 8;
const MAX_ARCHIVE_DEPTH: usize = 3;

type Content = Result<Vec<u8>, Cause>;

/// Shows `visit` the file at `path`, or all below it that may be device descriptions.
pub(super) fn walk(path: &Path, visit: &mut dyn FnMut(&Path, Content)) {
    let start = path.ancestors().find(|outer| outer.is_file()).unwrap_or(path);
    Walk { wanted: path, visit, room: 0 }.on_disk(start, 0);
}

struct Walk<'a> {
    wanted: &'a Path,
    visit: &'a mut dyn FnMut(&Path, Content),
    /// What is left of [`MAX_UNPACKED`].
    room: usize,
}

impl Walk<'_> {
    fn on_disk(&mut self, path: &Path, depth: usize) {
        if !path.is_dir() {
            self.room = MAX_UNPACKED;
            let content = fs::File::open(path).and_then(read).map_err(Cause::Unreadable);
            return self.file(path, content, 0);
        }
        let entries = fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let mut entries = match entries {
            Ok(entries) => entries,
            Err(error) => return (self.visit)(path, Err(error.into())),
        };
        entries.sort_by_key(fs::DirEntry::file_name);
        for entry in entries {
            // A link to a folder is not followed: it may lead in a circle.
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            let path = entry.path();
            if is_folder && depth < MAX_FOLDER_DEPTH || is_candidate(&path) && path.is_file() {
                self.on_disk(&path, depth + 1);
            }
        }
    }

    fn file(&mut self, path: &Path, content: Content, depth: usize) {
        let content = match content {
            Ok(bytes) if is_archive(&bytes) => match self.archive(path, &bytes, depth) {
                Ok(()) => return,
                Err(cause) => Err(cause),
            },
            Ok(_) if !path.starts_with(self.wanted) => return,
            Ok(bytes) if is_other_package(&bytes) => Err(Cause::OtherPackage),
            other => other,
        };
        (self.visit)(path, content);
    }

    fn archive(&mut self, path: &Path, bytes: &[u8], depth: usize) -> Result<(), Cause> {
        if bytes.len() > MAX_ARCHIVE || depth == MAX_ARCHIVE_DEPTH {
            return Err(Cause::ZipTooLarge);
        }
        let mut archive = ZipArchive::new(Cursor::new(bytes))?;
        let member = |index| Some((index, self.member(path, archive.name_for_index(index)?)?));
        let members = Vec::from_iter((0..archive.len()).filter_map(member));
        // The sizes that it states make the refusal quick. They may lie, so the bytes are counted too.
        let stated = members.iter().filter_map(|(index, _)| {
            Some(archive.by_index_raw(*index).ok()?.size().min(MAX_ARCHIVE as u64))
        });
        if stated.sum::<u64>() >= self.room as u64 {
            return Err(Cause::ContentTooLarge);
        }
        for (index, inner) in members {
            let content = archive.by_index(index).map_err(io::Error::other).and_then(|member| {
                let mut member = member.take(self.room as u64);
                let content = read(&mut member);
                self.room = member.limit() as usize;
                content
            });
            if self.room == 0 {
                return Err(Cause::ContentTooLarge);
            }
            self.file(&inner, content.map_err(Cause::DamagedMember), depth + 1);
        }
        Ok(())
    }

    /// The path of the file `name` in the archive at `path`, if it is to be unpacked.
    fn member(&self, path: &Path, name: &str) -> Option<PathBuf> {
        let name = name.replace('\\', "/");
        let parts = Path::new(&name).components().filter(|c| matches!(c, Component::Normal(_)));
        let inner = parts.fold(path.to_owned(), |path, part| path.join(part));
        let is_below = inner.starts_with(self.wanted) && is_candidate(Path::new(&name));
        (!name.ends_with('/') && (is_below || self.wanted.starts_with(&inner))).then_some(inner)
    }
}

/// PROFIBUS files are looked at too, to tell a user who has nothing else.
fn is_candidate(path: &Path) -> bool {
    let known = ["xml", "gsdml", "zip", "gsdx", "gsd", "gse", "gsg"];
    path.extension().is_some_and(|own| known.iter().any(|known| own.eq_ignore_ascii_case(known)))
}

fn is_archive(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06")
}

/// 7-Zip, RAR, gzip, a cabinet or a Windows program.
fn is_other_package(bytes: &[u8]) -> bool {
    let marks: [&[u8]; 5] = [b"7z\xBC\xAF", b"Rar!", b"\x1F\x8B", b"MSCF", b"MZ"];
    marks.iter().any(|mark| bytes.starts_with(mark))
}

/// All of a file, or one byte more than its kind may have.
fn read(mut file: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.by_ref().take(MAX_SIZE as u64 + 1).read_to_end(&mut bytes)?;
    if is_archive(&bytes) {
        file.take((MAX_ARCHIVE - MAX_SIZE) as u64).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}
