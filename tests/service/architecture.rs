//! Holds the source to the rules that `docs/architecture.md` states.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

const CRATES: [&str; 3] = ["odata-runtime", "odata-macros", "odata-sql"];

/// The modules that all others build on. Each may use only those before it.
const FOUNDATION: [&str; 5] = ["error", "support", "value", "registry", "model"];

/// Every other module of the runtime, and what it may use beside the foundation.
const MODULES: [(&str, &[&str]); 12] = [
    ("store", &[]),
    ("url", &[]),
    ("plan", &["url"]),
    ("access", &["url", "plan"]),
    ("backend", &["store"]),
    ("engine", &["store", "url", "plan", "access", "backend"]),
    ("format", &["plan", "engine"]),
    ("metadata", &["format"]),
    (
        "protocol",
        &[
            "store", "url", "plan", "access", "backend", "engine", "format", "metadata",
        ],
    ),
    (
        "service",
        &["store", "access", "backend", "engine", "protocol"],
    ),
    ("host", &["access", "protocol", "service"]),
    ("conformance", &["protocol", "service"]),
];

/// The folders of the engine. Each may use only those before it.
const ENGINE: [&str; 10] = [
    "data",
    "request",
    "eval",
    "flow",
    "pushdown",
    "authorize",
    "read",
    "write",
    "operations",
    "delta",
];

/// The files that import against the direction, each with the module that it imports.
const EXCEPTIONS: [(&str, &str); 4] = [
    // Generated code is called through the engine's types, and the registry's tables point to it.
    ("registry/descriptor.rs", "engine"),
    ("registry/support.rs", "engine"),
    // The metadata service is a service of its own.
    ("metadata/service/mod.rs", "service"),
    // `Service::breaking_changes` is beside the comparison that it runs.
    ("metadata/evolution/mod.rs", "service"),
];

const MOST_ENTRIES_IN_A_FOLDER: usize = 20;
const MOST_METHODS_OF_A_TYPE: usize = 60;

struct SourceFile {
    /// The path from the crate's `src`.
    name: String,
    text: String,
}

impl SourceFile {
    fn module_path(&self) -> Vec<String> {
        let name = self.name.trim_end_matches(".rs").trim_end_matches("/mod");
        name.split('/').map(str::to_owned).collect()
    }

    /// The paths that start with `crate` or `super`, from the crate's root.
    fn imports(&self) -> Vec<Vec<String>> {
        let mut paths = Vec::new();
        gather_paths(self.text.parse().unwrap(), &self.module_path(), &mut paths);
        paths
    }

    fn items(&self) -> Vec<syn::Item> {
        syn::parse_file(&self.text).unwrap().items
    }
}

fn source_folder(crate_name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(crate_name)
        .join("src")
}

/// A folder and all that is in it, at any depth.
fn walk(path: &Path) -> Vec<PathBuf> {
    let mut found = vec![path.to_owned()];
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            found.extend(walk(&entry.unwrap().path()));
        }
    }
    found
}

fn source_files(crate_name: &str) -> Vec<SourceFile> {
    let root = source_folder(crate_name);
    let mut files = Vec::new();
    for path in walk(&root) {
        if path.extension().is_some_and(|extension| extension == "rs") {
            let name = path
                .strip_prefix(&root)
                .unwrap()
                .to_str()
                .unwrap()
                .replace('\\', "/");
            files.push(SourceFile {
                name,
                text: fs::read_to_string(&path).unwrap(),
            });
        }
    }
    assert!(files.len() > 5, "{crate_name} has no source");
    files
}

fn is_punct(token: Option<&TokenTree>, character: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == character)
}

fn is_ident(token: Option<&TokenTree>, name: &str) -> bool {
    matches!(token, Some(TokenTree::Ident(ident)) if ident == name)
}

/// Looks at tokens and not at syntax, so that the paths inside macro calls are found too.
fn gather_paths(stream: TokenStream, module: &[String], paths: &mut Vec<Vec<String>>) {
    let tokens: Vec<_> = stream.into_iter().collect();
    for (position, token) in tokens.iter().enumerate() {
        let before = |distance: usize| tokens.get(position.checked_sub(distance)?);
        match token {
            TokenTree::Group(group) => {
                let mut inner = module.to_vec();
                if is_ident(before(2), "mod") {
                    inner.extend(before(1).map(TokenTree::to_string));
                }
                // `pub(in crate::engine)` imports nothing.
                if !is_ident(before(1), "pub") {
                    gather_paths(group.stream(), &inner, paths);
                }
            }
            // `$crate` is code for the application's crate, and `super::super` has been followed.
            _ if is_punct(before(1), '$') || is_ident(before(3), "super") => {}
            TokenTree::Ident(ident) if ident == "crate" || ident == "super" => {
                follow_path(&tokens[position..], module.to_vec(), paths);
            }
            _ => {}
        }
    }
}

/// Follows a path to its end, or a `use` tree to each of its ends.
fn follow_path(tokens: &[TokenTree], mut path: Vec<String>, paths: &mut Vec<Vec<String>>) {
    match tokens.first() {
        Some(TokenTree::Group(group)) => {
            let inner: Vec<_> = group.stream().into_iter().collect();
            for branch in inner.split(|token| is_punct(Some(token), ',')) {
                if !branch.is_empty() {
                    follow_path(branch, path.clone(), paths);
                }
            }
            return;
        }
        Some(TokenTree::Ident(ident)) if ident == "crate" => path.clear(),
        Some(TokenTree::Ident(ident)) if ident == "super" => drop(path.pop()),
        Some(TokenTree::Ident(ident)) => path.push(ident.to_string()),
        _ => {}
    }
    if is_punct(tokens.get(1), ':') && is_punct(tokens.get(2), ':') {
        follow_path(&tokens[3..], path, paths);
    } else {
        paths.push(path);
    }
}

/// For each name that a file re-exports from one of its submodules, that submodule.
fn reexports(files: &[SourceFile], name: &str) -> BTreeMap<String, String> {
    let file = files.iter().find(|file| file.name == name).unwrap();
    let tokens: Vec<_> = file
        .text
        .parse::<TokenStream>()
        .unwrap()
        .into_iter()
        .collect();
    let mut paths = Vec::new();
    for position in (0..tokens.len()).filter(|position| is_ident(tokens.get(*position), "use")) {
        follow_path(&tokens[position + 1..], Vec::new(), &mut paths);
    }
    paths.retain(|path| path.len() > 1);
    paths
        .into_iter()
        .map(|path| (path[path.len() - 1].clone(), path[0].clone()))
        .collect()
}

fn comes_before(order: &[&str], earlier: &str, later: &str) -> bool {
    order
        .iter()
        .take_while(|name| **name != later)
        .any(|name| *name == earlier)
}

fn may_import(module: &str, imported: &str) -> bool {
    if FOUNDATION.contains(&module) {
        return comes_before(&FOUNDATION, imported, module);
    }
    let Some((_, allowed)) = MODULES.iter().find(|(name, _)| *name == module) else {
        panic!("give the module {module} its place in this test and in docs/architecture.md");
    };
    FOUNDATION.contains(&imported) || allowed.contains(&imported)
}

#[test]
fn the_search_for_imports_finds_every_form_of_path() {
    let text = "use crate::{plan::{Binder, Grants}, url}; use super::super::read::Reader; \
                pub(in crate::engine) fn f() { matches!(x, crate::host::Root); } \
                mod tests { use super::f; }";
    let file = SourceFile {
        name: "engine/write/persist.rs".into(),
        text: text.into(),
    };
    let imports: Vec<_> = file.imports().iter().map(|path| path.join("::")).collect();
    let expected = [
        "plan::Binder",
        "plan::Grants",
        "url",
        "engine::read::Reader",
        "host::Root",
        "engine::write::persist::f",
    ];
    assert_eq!(imports, expected);
}

#[test]
fn modules_import_in_one_direction() {
    let files = source_files("odata-runtime");
    let at_root = reexports(&files, "lib.rs");
    let mut against = BTreeSet::new();
    for file in files.iter().filter(|file| file.name != "lib.rs") {
        let module = &file.module_path()[0];
        for first in file.imports().iter().filter_map(|path| path.first()) {
            let imported = at_root.get(first).unwrap_or(first);
            if imported != module && !may_import(module, imported) {
                against.insert((file.name.clone(), imported.clone()));
            }
        }
    }
    let exceptions = EXCEPTIONS.map(|(file, imported)| (file.to_owned(), imported.to_owned()));
    assert_eq!(against, BTreeSet::from(exceptions));
}

#[test]
fn the_parts_of_the_engine_import_in_one_direction() {
    let files = source_files("odata-runtime");
    let at_root = reexports(&files, "engine/mod.rs");
    let mut against = BTreeSet::new();
    for file in &files {
        let [engine, part, ..] = &file.module_path()[..] else {
            continue;
        };
        if engine != "engine" {
            continue;
        }
        assert!(
            ENGINE.contains(&part.as_str()),
            "give {part} its place in this test"
        );
        for path in file.imports() {
            let [first, second, ..] = &path[..] else {
                continue;
            };
            let imported = at_root.get(second).unwrap_or(second);
            if first == "engine" && imported != part && !comes_before(&ENGINE, imported, part) {
                against.insert(format!("{} imports {}", file.name, path.join("::")));
            }
        }
    }
    assert_eq!(against, BTreeSet::new());
}

/// The files under a folder of the runtime whose code has this text, apart from white space.
fn files_with(folder: &str, code: &str) -> BTreeSet<String> {
    let has_code = |file: &SourceFile| {
        let lines = file
            .text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with("//"));
        lines.collect::<String>().contains(code)
    };
    let files = source_files("odata-runtime").into_iter();
    files
        .filter(|file| file.name.starts_with(folder) && has_code(file))
        .map(|file| file.name)
        .collect()
}

#[test]
fn one_file_writes_to_the_storage() {
    assert_eq!(
        files_with("", ".writer()"),
        BTreeSet::from(["engine/write/persist.rs".into()])
    );
    assert_eq!(
        files_with("", "StorageWriter::new"),
        BTreeSet::from(["backend/transaction.rs".into()])
    );
}

#[test]
fn one_part_of_the_engine_looks_at_the_callers_grants() {
    // The session hands out the mask, which says what is visible and decides nothing.
    let mut expected = BTreeSet::from(["engine/request/session.rs".to_owned()]);
    expected.extend(files_with("engine/authorize/", ".grants"));
    assert_eq!(files_with("engine/", ".grants"), expected);
    assert_eq!(
        files_with("engine/", ".switches.no_"),
        BTreeSet::from(["engine/authorize/mod.rs".into()])
    );
}

#[test]
fn no_folder_is_crowded() {
    for crate_name in CRATES {
        for folder in walk(&source_folder(crate_name))
            .iter()
            .filter(|path| path.is_dir())
        {
            let entries = fs::read_dir(folder).unwrap().count();
            assert!(
                entries <= MOST_ENTRIES_IN_A_FOLDER,
                "{folder:?} has {entries} entries"
            );
        }
    }
}

#[test]
fn a_type_name_has_one_meaning_in_its_crate() {
    let mut repeated = Vec::new();
    for crate_name in CRATES {
        let mut definitions = BTreeMap::<String, Vec<String>>::new();
        for file in source_files(crate_name) {
            for item in file.items() {
                let name = match item {
                    syn::Item::Struct(item) => item.ident,
                    syn::Item::Enum(item) => item.ident,
                    syn::Item::Trait(item) => item.ident,
                    syn::Item::Type(item) => item.ident,
                    _ => continue,
                };
                definitions
                    .entry(name.to_string())
                    .or_default()
                    .push(file.name.clone());
            }
        }
        repeated.extend(definitions.into_iter().filter(|(_, files)| files.len() > 1));
    }
    assert_eq!(repeated, []);
}

#[test]
fn no_type_of_the_engine_has_every_job() {
    let mut methods = BTreeMap::<String, usize>::new();
    let mut files = source_files("odata-runtime");
    files.retain(|file| file.name.starts_with("engine/"));
    for item in files.iter().flat_map(SourceFile::items) {
        if let syn::Item::Impl(block) = item
            && block.trait_.is_none()
            && let syn::Type::Path(ty) = &*block.self_ty
        {
            let name = ty.path.segments.last().unwrap().ident.to_string();
            let functions = block
                .items
                .iter()
                .filter(|item| matches!(item, syn::ImplItem::Fn(_)));
            *methods.entry(name).or_default() += functions.count();
        }
    }
    assert!(methods["Writer"] > 10);
    methods.retain(|_, count| *count > MOST_METHODS_OF_A_TYPE);
    assert_eq!(methods, BTreeMap::new());
}
