//! The algebra of set-theoretic types.
