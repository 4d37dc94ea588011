//! `a || b || …` as a balanced tree.
//!
//! A builder tries each of its hundred names, and a call gives few of them. In a chain, every link above such a name
//! would have to be evaluated. In a tree, the [defaults](super::defaults) decide all but a few.

use smallvec::SmallVec;

use super::table::Terms;
use super::term::Id;

/// Whole trees from left to right, each with its height. Each is lower than the one before.
#[derive(Default)]
pub struct Disjunction(SmallVec<[(Id, u8); 8]>);

impl Disjunction {
    pub fn add(&mut self, terms: &mut Terms, test: Id) {
        if test == Id::FALSE {
            return;
        }
        let (mut tree, mut height) = (test, 0);
        while let Some(&(left, _)) = self.0.last().filter(|last| last.1 == height) {
            self.0.pop();
            (tree, height) = (terms.or(left, tree), height + 1);
        }
        self.0.push((tree, height));
    }

    pub fn term(&self, terms: &mut Terms) -> Id {
        self.0.iter().fold(Id::FALSE, |left, &(tree, _)| terms.or(left, tree))
    }
}
