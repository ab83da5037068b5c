//! The files of the folder `explorer`, compiled in.

macro_rules! files {
    ($($name:literal,)*) => {
        /// Each with its name.
        pub(super) const ALL: &[(&str, &str)] = &[$(($name, include_str!(concat!("../../../explorer/", $name)))),*];
    };
}

files! {}
