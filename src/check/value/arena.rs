//! The memory of one inference.

use std::any::Any;
use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpalo::Bump;

/// Values, scopes and thunks refer to each other in cycles, so they live and die together.
pub struct Arena {
    bump: Bump,
    /// The bump allocator runs no destructors; what needs one is held here.
    owned: typed_arena::Arena<Arc<dyn Any>>,
}

/// The most memory that a thread keeps of one arena.
const SPARE_BYTES: usize = 8 << 20;

thread_local! {
    /// Fresh pages cost more than the work that fills them, so they are used again. A check has an arena, and a
    /// summary that is made in the course of it another.
    static SPARE: RefCell<Vec<Bump>> = RefCell::default();
}

impl Default for Arena {
    fn default() -> Self {
        Self { bump: SPARE.with_borrow_mut(Vec::pop).unwrap_or_default(), owned: typed_arena::Arena::with_capacity(4) }
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        self.bump.reset();
        if self.bump.allocated_bytes() <= SPARE_BYTES {
            SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.bump)));
        }
    }
}

impl Arena {
    pub fn alloc<T>(&self, value: T) -> &T {
        const { assert!(!std::mem::needs_drop::<T>(), "use `keep` for values that own memory") };
        self.bump.alloc(value)
    }

    pub fn slice<T>(&self, items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>) -> &[T] {
        const { assert!(!std::mem::needs_drop::<T>(), "use `keep` for values that own memory") };
        self.bump.alloc_slice_fill_iter(items)
    }

    pub fn str(&self, text: &str) -> &str {
        self.bump.alloc_str(text)
    }

    pub fn path(&self, path: PathBuf) -> &Path {
        match path.to_str() {
            Some(text) => Path::new(self.str(text)),
            None => self.keep(Arc::new(path)).as_path(),
        }
    }

    /// Borrows a shared value for as long as the arena lives.
    pub fn keep<T: Any>(&self, shared: Arc<T>) -> &T {
        let held: &dyn Any = &**self.owned.alloc(shared);
        held.downcast_ref().expect("the value was stored with this very type")
    }
}
