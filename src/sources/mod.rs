//! Where code comes from: the files on disk, and the sources that a project pins.

pub(crate) mod files;
