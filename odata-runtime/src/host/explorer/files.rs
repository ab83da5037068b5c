//! The files of the crate's folder `explorer`, which are compiled into the program.

macro_rules! files {
    ($($name:literal,)*) => {
        /// The name and the text of each file.
        pub(super) const ALL: &[(&str, &str)] = &[
            $(($name, include_str!(concat!("../../../explorer/", $name)))),*
        ];
    };
}

files! {
    "address.js",
    "app.js",
    "base.css",
    "columns.js",
    "completion.js",
    "data.css",
    "diagram.css",
    "diagram.js",
    "dialog.js",
    "dom.js",
    "entity.js",
    "export.js",
    "faults.js",
    "fields.js",
    "forms.css",
    "grid.js",
    "icon.svg",
    "index.html",
    "inputs.js",
    "json.js",
    "layout.js",
    "model.js",
    "navigation.js",
    "operations.js",
    "pager.js",
    "resource.js",
    "response.js",
    "service.js",
    "shell.css",
    "sidebar.js",
    "signin.js",
    "toolbar.js",
    "type.js",
    "urlbar.js",
    "values.js",
    "writes.js",
}
