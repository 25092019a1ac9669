//! The crate has three layers: `validator`, the cores, and all that they share. Imports point downwards.

use cuttlefish_cores::Role;
use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};
use strum::IntoEnumIterator;

type Names = BTreeSet<String>;

#[test]
fn no_core_imports_another_and_nothing_below_them_imports_one() {
    let imports = imports_by_module();
    let mut upper: Names = Role::iter().map(|role| <&str>::from(role).to_owned()).collect();
    assert!(imports["validator"].is_superset(&upper), "the scan misses imports");
    upper.insert("validator".into());
    for (module, imported) in imports.iter().filter(|(module, _)| *module != "validator") {
        let forbidden: Vec<_> = imported.intersection(&upper).collect();
        assert!(forbidden.is_empty(), "`{module}` imports {forbidden:?}; move what it needs below the cores");
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut left = imports_by_module();
    while let Some(lowest) = left.keys().find(|module| left[*module].iter().all(|other| !left.contains_key(other))) {
        left.remove(&lowest.clone());
    }
    assert!(left.is_empty(), "these are in a circle, or import one: {:?}", left.keys());
}

#[test]
fn the_scan_finds_every_form_of_import() {
    let source = "use crate::{a, b::{c, d}, E as F};\nuse super::super::g;\nfn h() { crate::i::j(); super::k() }";
    assert_eq!(names_from_root(source, 2), ["E", "a", "b", "g", "i"].map(String::from).into());
}

/// Each top-level module, with the others that it names, directly or through a re-export.
fn imports_by_module() -> BTreeMap<String, Names> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut homes = BTreeMap::new();
    for line in fs::read_to_string(root.join("lib.rs")).unwrap().lines() {
        if let Some((module, items)) = line.strip_prefix("pub use ").and_then(|path| path.split_once("::")) {
            homes.extend(items.split(|c| !is_in_name(c)).map(|item| (item.to_owned(), module.to_owned())));
        }
    }
    let mut imports = BTreeMap::new();
    for path in fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path()) {
        let module = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let imported = names_under(&path, 1).into_iter().map(|name| homes.get(&name).cloned().unwrap_or(name));
        imports.insert(module.clone(), imported.filter(|other| *other != module).collect());
    }
    imports
}

fn names_under(path: &Path, depth: usize) -> Names {
    if path.is_file() {
        return names_from_root(&fs::read_to_string(path).unwrap(), depth);
    }
    let children = fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
    children.flat_map(|child| names_under(&child, if child.ends_with("mod.rs") { depth } else { depth + 1 })).collect()
}

/// The first name of each path from the crate's root, in a module that is `depth` levels below it.
fn names_from_root(source: &str, depth: usize) -> Names {
    let code = source.split("#[cfg(test)]").next().unwrap().lines().filter(|line| !line.trim().starts_with("//"));
    let code = code.collect::<String>().replace(&"super::".repeat(depth), "crate::");
    let first_name = |path: &str| path.trim_start().chars().take_while(|c| is_in_name(*c)).collect::<String>();
    let mut names = Names::new();
    for path in code.split("crate::").skip(1) {
        names.insert(first_name(path));
        let mut nesting = 0;
        for (at, character) in path.char_indices() {
            match character {
                '{' => nesting += 1,
                '}' => nesting -= 1,
                _ => {}
            }
            match (nesting, character) {
                (0, _) => break,
                (1, '{' | ',') => names.insert(first_name(&path[at + 1..])),
                _ => continue,
            };
        }
    }
    names.remove("");
    names
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}
