//! The kinds of what a file spells out, without its values.

use serde_json::Value as Data;

use super::{Expr, ExprId, File};

/// Sets that lie deeper are left out.
const DEPTH: usize = 32;

impl File {
    /// Data of the same shape as the file's value. `null` stands for all that is no literal.
    pub(crate) fn sample(&self) -> Data {
        if self.is_broken { Data::Null } else { self.sample_of(self.root, DEPTH) }
    }

    fn sample_of(&self, id: ExprId, depth: usize) -> Data {
        let Some(depth) = depth.checked_sub(1) else { return Data::Null };
        match &self[id] {
            Expr::Bool(_) => false.into(),
            Expr::Int(_) => 0.into(),
            Expr::Float(_) => 0.5.into(),
            Expr::Str(_) | Expr::Text(_) | Expr::Interpolate(_) => "".into(),
            Expr::List(_) => Data::Array(Vec::new()),
            Expr::Set(set) if set.computed.is_empty() => {
                set.fields.iter().map(|field| (field.name.as_str(), self.sample_of(field.value, depth))).collect()
            }
            Expr::Let { body, .. } | Expr::With { body, .. } | Expr::Annotated { body, .. } => {
                self.sample_of(*body, depth)
            }
            _ => Data::Null,
        }
    }
}
