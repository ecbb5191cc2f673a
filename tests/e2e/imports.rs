//! Imports go one way: a top-level module may use only those that `src/lib.rs` declares before it.

use std::path::Path;

use regex::Regex;

use crate::support::project_file;

/// The top-level modules, in the order of their declarations.
fn declared_modules() -> Vec<String> {
    let library = std::fs::read_to_string(project_file("src/lib.rs")).unwrap();
    let declaration = Regex::new(r"(?m)^(?:pub )?mod (\w+);").unwrap();
    declaration.captures_iter(&library).map(|found| found[1].to_owned()).collect()
}

/// The top-level modules that this code names through the crate's root. `depth` is how many times `super`
/// it takes to get there from the code's own module.
fn used_modules(code: &str, depth: usize) -> Vec<String> {
    let comment = Regex::new(r"(?m)^\s*//.*$").unwrap();
    let code = comment.replace_all(code, "");
    // Inside an inline module, such as `mod tests`, the root is one `super` further away.
    let inline_module = Regex::new(r"(?m)^mod \w+ \{").unwrap();
    let (outer, inner) = code.split_at(inline_module.find(&code).map_or(code.len(), |found| found.start()));

    let mut modules = Vec::new();
    for (code, depth) in [(outer, depth), (inner, depth + 1)] {
        let root = format!(r"\b(?:crate::|{})", "super::".repeat(depth));
        let path = Regex::new(&format!(r"{root}(?:(\w+)|\{{([^;]*)\}};)")).unwrap();
        for found in path.captures_iter(code) {
            match found.get(1) {
                Some(module) => modules.push(module.as_str().to_owned()),
                None => modules.extend(first_segments(&found[2])),
            }
        }
    }
    modules
}

/// `a` and `d`, for the list `a::{b, c}, d::E`.
fn first_segments(list: &str) -> Vec<String> {
    let nested_list = Regex::new(r"\{[^{}]*\}").unwrap();
    let mut list = list.to_owned();
    while nested_list.is_match(&list) {
        list = nested_list.replace_all(&list, "").into_owned();
    }
    list.split(',').map(|path| path.split("::").next().unwrap().trim().to_owned()).collect()
}

#[test]
fn a_module_uses_only_those_declared_before_it() {
    let order = declared_modules();
    let source_dir = project_file("src");
    let mut imports_seen = 0;
    let mut backwards = Vec::new();
    for entry in walkdir::WalkDir::new(&source_dir) {
        let path = entry.unwrap().into_path();
        let relative = path.strip_prefix(&source_dir).unwrap();
        let is_root = [Path::new("lib.rs"), Path::new("main.rs")].contains(&relative);
        if is_root || path.extension().is_none_or(|extension| extension != "rs") {
            continue;
        }
        let module_path = relative.with_extension("");
        let segments: Vec<_> = module_path.iter().filter(|segment| *segment != "mod").collect();
        let own_rank = order.iter().position(|module| segments[0] == module.as_str()).unwrap();
        for used in used_modules(&std::fs::read_to_string(&path).unwrap(), segments.len()) {
            imports_seen += 1;
            if order[own_rank + 1..].contains(&used) {
                backwards.push(format!("src/{} uses `{used}`", relative.display()));
            }
        }
    }
    assert!(imports_seen > order.len(), "the search found only {imports_seen} imports");
    assert!(backwards.is_empty(), "these go against the order in src/lib.rs:\n{}", backwards.join("\n"));
}

#[test]
fn every_way_to_name_another_module_is_seen() {
    let code = "use crate::model::Record;
use crate::{scan::{self, Scanner}, store};
use super::super::cli;
use super::sibling;
// crate::commented
fn f() { crate::daemon::run() }
mod tests {
    use super::super::sibling;
}";
    assert_eq!(used_modules(code, 2), ["model", "scan", "store", "cli", "daemon"]);
}
