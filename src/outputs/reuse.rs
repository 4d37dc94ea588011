//! Keeping the upstream derivations that one batch has worked out, for later batches and runs.

use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::Subject;
use crate::eval::{Hook, Instances, Reusable};
use crate::ir::{Expr, ExprId, File};
use crate::parallel::lock;
use crate::reads::{self, Digest, Fact, Growing, Reads, digest};

/// Fewer new derivations are quicker to work out again than to write.
const WORTH_WRITING: usize = 20;

/// Past this many, those of earlier runs are dropped. A desktop has a twentieth.
const MOST_KEPT: usize = 200_000;

/// Batches that end at the same time must not overwrite what the other adds.
static WRITING: Mutex<()> = Mutex::new(());

/// Seals the arguments of nixpkgs, if `file` is the function that takes them.
pub(super) fn sealing_hook(file: &File) -> Option<(ExprId, Hook)> {
    let exprs = file.exprs.iter().take_while(|_| file.path().ends_with("pkgs/top-level/default.nix"));
    let mut functions = exprs.filter_map(|expr| if let Expr::Lambda(lambda) = expr { Some(lambda) } else { None });
    let function =
        functions.find(|lambda| lambda.pattern.as_ref().is_some_and(|all| all.formal("overlays").is_some()))?;
    let hook: Hook = Arc::new(|ev, at, env| {
        ev.seal(env);
        ev.unhooked(at, env)
    });
    Some((function.body, hook))
}

impl Subject {
    /// Does `work` with the derivations that earlier work of this `kind` has kept. It tells whether to keep its own.
    pub(super) fn reusing<T>(&self, kind: impl Hash, work: impl FnOnce(&Self) -> (T, bool)) -> T {
        let key = digest(&("derivations", kind, &self.root, &*self.sources));
        let (earlier, earlier_reads) = reads::record(|| self.kept(key));
        let Some(earlier) = earlier else { return work(self).0 };
        let reusable =
            Arc::new(Reusable { earlier, added: Growing::new(Instances::default()), project: self.folders() });
        let ((result, is_kept), reads) =
            reads::record(|| work(&Self { reusable: Some(Arc::clone(&reusable)), ..self.clone() }));
        let reads = Reads::new(None, earlier_reads.into_iter().chain(reads).collect());
        reads.charge();
        let added = reusable.added.with(std::mem::take);
        if is_kept && added.len() >= WORTH_WRITING {
            let _alone = lock(&WRITING);
            let (all, later_reads) = reads::record(|| self.kept(key));
            let mut all = all.filter(|all| all.len() < MOST_KEPT).unwrap_or_default();
            all.extend(added);
            // No kept derivation rests on the project, so an edit there must not void them.
            let mut facts: Vec<&Fact> = [&reads].into_iter().chain(&later_reads).flat_map(|all| all.facts()).collect();
            facts.retain(|fact| !reusable.is_of_project(&fact.path));
            self.files.keep(key, &postcard::to_extend(&all, Vec::new()).unwrap_or_default(), facts);
        }
        result
    }

    /// `None` without a cache.
    fn kept(&self, key: Digest) -> Option<Instances> {
        self.files.kept(key).map(|bytes| postcard::from_bytes(&bytes).unwrap_or_default())
    }

    /// The project's folder, and each source that has it, in every spelling.
    fn folders(&self) -> Vec<PathBuf> {
        let roots = Vec::from_iter([self.root.clone()].into_iter().chain(self.files.resolve(&self.root)));
        let trees = self.sources.nodes.iter().filter_map(|node| node.tree.as_ref());
        let around = trees.chain(self.sources.trees()).chain(&self.sources.repository);
        let has_root = |tree: &Path| roots.iter().any(|root| root.starts_with(tree));
        around.filter(|tree| has_root(tree)).chain(&roots).cloned().collect()
    }
}
