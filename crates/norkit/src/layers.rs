//! Tests that read the tool's own sources, and check that its imports all point one way.

use std::collections::BTreeSet;
use std::path::Path;

use walkdir::WalkDir;

/// The top-level modules, lowest layer first. None may import from a later layer.
const LAYERS: [&[&str]; 4] =
    [&["input", "number", "output"], &["image"], &["store"], &["commands", "demo"]];

/// A path from the crate's root, such as `["image", "hex"]`.
type ModulePath = Vec<String>;

/// Pairs of an importing module and the module that it imports from.
type Imports = BTreeSet<(ModulePath, ModulePath)>;

/// Each module's path and source, apart from `main.rs` and this file.
fn sources() -> Vec<(ModulePath, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = WalkDir::new(&root).into_iter().map(|entry| entry.unwrap().into_path());
    files
        .filter(|file| file.extension().is_some_and(|extension| extension == "rs"))
        .map(|file| {
            let name = file.strip_prefix(&root).unwrap().with_extension("");
            let parts = name.iter().map(|part| part.to_str().unwrap().to_owned());
            let module: ModulePath = parts.filter(|part| part != "mod").collect();
            (module, std::fs::read_to_string(&file).unwrap())
        })
        .filter(|(module, _)| module != &["main"] && module != &["layers"])
        .collect()
}

/// Every path in `source` that starts with `crate` or `super`, whether in a `use` or in other
/// code. Groups in braces are expanded. Comments and the unit tests at the end are ignored.
fn paths_in(source: &str) -> Vec<String> {
    let lines = source.lines().take_while(|line| *line != "mod tests {");
    let code = lines.map(|line| line.split("//").next().unwrap()).collect::<Vec<_>>().join(" ");
    let mut paths = Vec::new();
    for (start, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
        if code[..start].ends_with(|c: char| c.is_alphanumeric() || c == '_' || c == ':') {
            continue;
        }
        // `groups` holds the part of the path before each brace that is still open.
        let (mut path, mut groups) = (String::new(), Vec::new());
        for c in code[start..].chars() {
            match c {
                '{' => groups.push(path.clone()),
                c if c.is_alphanumeric() || "_:*".contains(c) => path.push(c),
                c => {
                    if !path.is_empty() && !path.ends_with("::") {
                        paths.push(path);
                    }
                    if c == '}' {
                        groups.pop();
                    }
                    let Some(prefix) = groups.last() else { break };
                    path = prefix.clone();
                }
            }
        }
    }
    paths
}

/// Turns `path`, as written in `module`, into a path from the crate's root.
fn resolve(module: &[String], path: &str) -> ModulePath {
    let mut resolved = module.to_vec();
    for part in path.split("::") {
        match part {
            "crate" => resolved.clear(),
            "super" => drop(resolved.pop()),
            name => resolved.push(name.to_owned()),
        }
    }
    resolved
}

/// Whether a chain of `imports` leads from `start` to `goal`.
fn reaches(imports: &Imports, start: &ModulePath, goal: &ModulePath) -> bool {
    let (mut pending, mut seen) = (vec![start], BTreeSet::new());
    while let Some(module) = pending.pop() {
        if seen.insert(module) {
            pending.extend(imports.iter().filter(|(from, _)| from == module).map(|(_, to)| to));
        }
    }
    seen.contains(goal)
}

/// One message for each way in which `sources` break the rules.
///
/// An import counts as a dependency between the two sibling modules at which the paths part. So
/// if `a::x` imports `b::y` and `b::z` imports `a::w`, then `a` and `b` form a circle. A module
/// depends on its children, so a child that imports its parent's own items forms one too.
fn violations(sources: &[(ModulePath, String)]) -> BTreeSet<String> {
    let layer = |path: &[String]| LAYERS.iter().position(|names| names.contains(&&*path[0]));
    let (mut found, mut imports) = (BTreeSet::new(), Imports::new());
    for (module, source) in sources {
        if layer(module).is_none() {
            found.insert(format!("{} is in no layer", module[0]));
        }
        let name = module.join("::");
        for path in paths_in(source).iter().map(|path| resolve(module, path)) {
            let shared = module.iter().zip(&path).take_while(|(ours, its)| ours == its).count();
            if shared == module.len() {
                continue;
            }
            let is_sibling =
                |to: &&[String]| sources.iter().any(|(other, _)| other.starts_with(to));
            let Some(sibling) = path.get(..=shared).filter(is_sibling) else {
                found.insert(format!("{name} imports {} from a parent", path.join("::")));
                continue;
            };
            if layer(sibling) > layer(module) {
                found.insert(format!("{name} imports {} from a higher layer", path.join("::")));
            }
            imports.insert((module[..=shared].to_vec(), sibling.to_vec()));
        }
    }
    for (from, to) in imports.iter().filter(|(from, to)| reaches(&imports, to, from)) {
        found.insert(format!("{} imports {} in a circle", from.join("::"), to.join("::")));
    }
    found
}

/// The violations in a made-up crate, given as each module's path and source.
fn violations_in(modules: &[(&str, &str)]) -> Vec<String> {
    let module = |&(path, source): &(&str, &str)| (resolve(&[], path), source.to_owned());
    violations(&modules.iter().map(module).collect::<Vec<_>>()).into_iter().collect()
}

#[test]
fn imports_follow_the_layers_and_form_no_circle() {
    let sources = sources();
    for name in LAYERS.concat() {
        assert!(sources.iter().any(|(module, _)| module == &[name]), "{name} was not read");
    }
    assert_eq!(violations(&sources), BTreeSet::new());
}

#[test]
fn an_import_from_a_higher_layer_is_reported() {
    assert_eq!(
        violations_in(&[("image", "let _ = crate::store::scan();"), ("store", ""), ("new", "")]),
        ["image imports store::scan from a higher layer", "new is in no layer"]
    );
}

#[test]
fn a_circle_between_files_is_reported() {
    let modules = [
        ("image::a", "use super::{\n    b::{self, B},\n    d::D,\n};"),
        ("image::b", "use crate::image::c::C;"),
        ("image::c::inner", "use super::super::a::A;"),
        ("image::d", "// A comment about super::a::A is no import."),
    ];
    assert_eq!(
        violations_in(&modules),
        [
            "image::a imports image::b in a circle",
            "image::b imports image::c in a circle",
            "image::c imports image::a in a circle",
        ]
    );
}

#[test]
fn an_import_from_a_parent_is_reported() {
    assert_eq!(
        violations_in(&[("image", "mod a;"), ("image::a", "use super::Image;")]),
        ["image::a imports image::Image from a parent"]
    );
}
