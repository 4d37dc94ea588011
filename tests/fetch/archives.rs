//! Formats, and archives that must be refused.

use std::io::{Cursor, Read, Write};

use serde_json::json;
use tar::EntryType;

use crate::project::{Project, TOOL, nar_hash};
use crate::server::ok;

/// Each entry's type, name, and content or target. The names are not checked, as the library's own setters would.
pub fn raw_tar(entries: &[(EntryType, &str, &str)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for &(kind, name, text) in entries {
        let (mut header, is_file) = (tar::Header::new_ustar(), kind.is_file());
        let (content, target) = if is_file { (text, "") } else { ("", text) };
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_link_name_literal(target).unwrap();
        header.set_entry_type(kind);
        header.set_mode(if name.ends_with(".sh") || !is_file { 0o755 } else { 0o644 });
        header.set_size(content.len() as u64);
        header.set_cksum();
        archive.append(&header, content.as_bytes()).unwrap();
    }
    archive.into_inner().unwrap()
}

/// It has one of all that a tree may have.
pub fn varied_tar() -> Vec<u8> {
    raw_tar(&[
        (EntryType::Regular, "./top/default.nix", "1"),
        (EntryType::Regular, "top/default.nix", TOOL.1),
        (EntryType::Regular, "top/a/run.sh", "true"),
        (EntryType::Regular, "top/a.b", ""),
        (EntryType::Link, "top/same", "top/a.b"),
        (EntryType::Symlink, "top/link", "../nowhere"),
        (EntryType::Directory, "top/empty/", ""),
    ])
}

#[test]
fn each_format_is_known_by_its_first_bytes() {
    let (tar, mut bzip2) = (TOOL.tar(), Vec::new());
    bzip2::read::BzEncoder::new(&tar[..], bzip2::Compression::fast()).read_to_end(&mut bzip2).unwrap();
    let zstd = ruzstd::encoding::compress_to_vec(&tar[..], ruzstd::encoding::CompressionLevel::Fastest);
    let mut xz = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    xz.write_all(&tar).unwrap();
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    zip.start_file("top/default.nix", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(TOOL.1.as_bytes()).unwrap();
    for archive in [bzip2, zstd, xz.finish().unwrap(), zip.finish().unwrap().into_inner(), tar] {
        let project = Project::with_tarball();
        project.server.answer("files.test/tool", [ok(&archive)]);
        assert!(project.sees(&["--fetch"]));
    }
}

#[test]
fn a_file_is_kept_as_it_is() {
    let hash = nar_hash(&["(", "type", "regular", "contents", TOOL.1, ")"]);
    let project = Project::locking(json!({ "type": "file", "url": "http://files.test/tool.nix", "narHash": hash }));
    project.server.answer("files.test/tool.nix", [ok(TOOL.1.as_bytes())]);
    assert!(project.sees(&["--fetch"]));
}

#[test]
fn no_entry_is_written_outside_its_folder() {
    let project = Project::with_tarball();
    project.write("outside/file", "mine");
    let [outside, file] = ["outside", "outside/file"].map(|name| project.path(name).display().to_string());
    let (out, to_file) = ((EntryType::Symlink, "out", &*outside), (EntryType::Symlink, "file", &*file));
    for (entries, cause) in [
        (vec![(EntryType::Regular, "../../../../../outside/file", "x")], "leads out of its folder"),
        (vec![out, (EntryType::Regular, "out/file", "x")], "leads out of its folder"),
        (vec![out, (EntryType::Directory, "out/folder", "")], "leads out of its folder"),
        (vec![out, (EntryType::Link, "copy", "out/file")], "leads out of its folder"),
        (vec![(EntryType::Link, "copy", &file)], "leads out of its folder"),
        (vec![to_file, (EntryType::Regular, "file", "x")], "is pinned"),
        (vec![(EntryType::Regular, &file, "x")], "is pinned"),
        (vec![(EntryType::Fifo, "pipe", "")], "is no file, folder or link"),
    ] {
        project.server.answer("files.test/tool", [ok(&raw_tar(&entries))]);
        project.assert_fails(cause);
        assert_eq!(std::fs::read_to_string(&file).unwrap(), "mine");
        assert_eq!(project.path("outside").read_dir().unwrap().count(), 1);
    }
}

#[test]
fn what_is_too_large_is_refused_before_it_is_read() {
    let project = Project::with_tarball();
    let entry = |kind, size, sent| {
        let mut header = tar::Header::new_gnu();
        header.set_path("large").unwrap();
        header.set_entry_type(kind);
        header.set_mode(0o644);
        header.set_size(size);
        header.set_cksum();
        ok(&[header.as_bytes(), &vec![b'a'; sent][..]].concat())
    };
    let announced = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", 3u64 << 30);
    for answer in [entry(EntryType::Regular, 3 << 30, 0), announced.into_bytes()] {
        project.server.answer("files.test/tool", [answer]);
        project.assert_fails("over the limit of 2 GB");
    }
    project.server.answer("files.test/tool", [entry(EntryType::GNULongName, 1 << 30, 17 << 20)]);
    project.assert_fails("a header is over the limit");
}
