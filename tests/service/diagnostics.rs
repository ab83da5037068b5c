//! What the compiler says about a wrong model.
