//! Tests of loading and merging contracts, and of the docs that describe the format.

use std::fs;

use strum::VariantArray;

use super::*;
use crate::model::{Level, Rule};

fn built_in() -> Contracts {
    Contracts::load(&[]).unwrap()
}

fn with(text: &str) -> Contracts {
    built_in().with_text("test.toml", text.into()).unwrap()
}

/// Writes the files into a directory and loads it.
fn load(files: &[(&str, &str)]) -> Result<Contracts, LoadError> {
    let directory = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(directory.path().join(name), text).unwrap());
    Contracts::load(&[directory.path().into()])
}

fn project_file(path: &str) -> PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[test]
fn every_file_in_config_is_built_in_and_valid_as_a_users_file() {
    // Loading the built-in files as a user's files compiles their patterns, which checks them.
    let from_disk = Contracts::load(&[project_file("config/contracts")]).unwrap();
    assert_eq!(from_disk.files().len(), built_in().iter().count());
    assert!(from_disk.iter().zip(built_in().iter()).all(|(a, b)| a.text() == b.text() && !a.is_built_in()));
}

#[test]
fn the_tables_are_complete() {
    let contracts = built_in();
    for (name, subtypes, codes) in [
        ("lark-cli-1.0.45", 41, 38),
        ("lark-cli", 60, 157),
        ("so1", 11, 0),
        ("accounts", 211, 0),
        ("devcontainer", 25, 0),
        ("orion-error", 15, 0),
    ] {
        let code_sets = &contracts.get(name).unwrap().code_sets;
        let exact_codes = code_sets.codes.names().filter(|code| !code.ends_with("xx")).count();
        assert_eq!((code_sets.subtypes.entries.len(), exact_codes), (subtypes, codes), "{name}");
    }
    let legacy = contracts.get("lark-cli").unwrap().shape("legacy").unwrap();
    assert_eq!(legacy.code_sets.categories.entries.len(), 72);
}

#[test]
fn producers_without_categories_are_grouped_under_the_same_nine() {
    let contracts = built_in();
    let nine = &contracts.get("lark-cli").unwrap().code_sets.categories;
    for contract in contracts.iter().filter(|contract| contract.lenient) {
        let names = contract.code_sets.entries().flat_map(|entry| &entry.categories);
        let declared = contract.code_sets.categories.entries.keys();
        let mut all = names.chain(declared).chain([contract.default_category.as_ref().unwrap()]);
        assert!(all.all(|category| nine.entry(category).is_some()), "{}", contract.name);
        assert!(contract.commands.is_empty() && contract.spans_lines, "{}", contract.name);
    }
    for name in ["so1", "accounts", "devcontainer", "rfc9457"] {
        for (category, subtype) in contracts.get(name).unwrap().declared_pairs() {
            assert!(category.is_some_and(|it| nine.entry(&it).is_some()), "{name} {subtype:?}");
        }
    }
}

#[test]
fn every_problem_is_reported_with_its_line_and_a_suggestion() {
    let text = r#"name = "shop"
mach = { error = "object" }
subtype = "error.cod"
categories = ["payment"]
[fields]
"error.code" = "strng"
error.message = "string"
id = { pattern = "(", format = "uid" }
[subtypes]
declined = "paymnt"
[rules]
unknown_feld = "warn"
"#;
    let error = built_in().with_text("shop.toml", text.into()).unwrap_err();
    let reported: Vec<_> =
        error.diagnostics().iter().map(|it| (it.line.unwrap(), it.help.as_deref().unwrap())).collect();
    let want = [
        (1, "match = "),
        (2, "`match`"),
        (3, "`error.code`"),
        (6, "`string`"),
        (7, "\"error.message\""),
        (8, "single quotes"),
        (8, "`uuid`"),
        (10, "`payment`"),
        (12, "`unknown_field`"),
        (12, "`warning`"),
    ];
    assert!(
        reported.len() == want.len()
            && reported.iter().zip(want).all(|(a, b)| a.0 == b.0 && a.1.contains(b.1)),
        "{error}"
    );
    assert!(error.to_string().contains("shop.toml:2:1") && error.to_string().contains("^^^^"));
}

#[test]
fn text_that_is_not_a_contract_is_refused_without_a_panic() {
    for text in [
        "",
        "{\"ok\": false}\n",
        "name = \"a\nmatch = [",
        "请 = 请",
        "extends = 3",
        "name = 'a'\nmatch = {}",
        "extends = 'so1'\nshapes = 1",
    ] {
        assert!(!built_in().with_text("a.toml", text.into()).unwrap_err().diagnostics().is_empty(), "{text}");
    }
}

#[test]
fn an_overlay_replaces_its_contract_and_a_renamed_one_is_added() {
    let contracts = with(
        "extends = 'lark-cli'\nsubtypes = ['ad_hoc_a']\n[rules]\nunknown_field = 'error'\nlegacy_envelope = 'off'",
    );
    let lark = contracts.get("lark-cli").unwrap();
    assert!(lark.default && lark.code_sets.subtypes.entries.len() == 61);
    assert_eq!(
        (lark.level(Rule::UnknownField), lark.level(Rule::LegacyEnvelope)),
        (Some(Level::Error), None)
    );

    let contracts = with("name = 'mine'\nextends = 'so1'\n[subtypes]\nCONFLICT = false");
    let mine = contracts.get("mine").unwrap();
    let so1 = contracts.get("so1").unwrap();
    assert_eq!(
        (mine.default, mine.code_sets.subtypes.entries.len(), so1.code_sets.subtypes.entries.len()),
        (false, 10, 11)
    );
}

#[test]
fn files_build_on_each_other_whatever_their_order() {
    let contracts = load(&[
        ("a.toml", "name = 'copy'\nextends = 'shop'"),
        ("b.toml", "extends = 'shop'\nsubtypes = ['b']\naccept.bad_value = ['b']"),
        ("c.toml", "extends = './z.toml'\nsubtypes = ['c']\naccept.bad_value = 'c'"),
        (
            "z.toml",
            "\u{feff}name = 'shop'\r\nmatch = { fault = 'string' }\r\nsubtype = 'fault'\r\nsubtypes = ['z']\r\n",
        ),
        (".#z.toml", "an editor's lock"),
        ("unwritten.toml", ""),
    ]);
    let contracts = contracts.unwrap();
    let copy = contracts.get("copy").unwrap();
    assert_eq!(copy.code_sets.subtypes.names().collect::<Vec<_>>(), ["z", "b", "c"]);
    assert_eq!(copy.accepted[&Rule::BadValue], ["b", "c"]);
    assert_eq!((contracts.files().len(), contracts.iter().next().unwrap().name()), (4, "shop"));
}

#[test]
fn duplicate_names_cycles_and_unknown_bases_are_reported() {
    let shop = "name = 'shop'\nmatch = { fault = 'string' }";
    for (files, reported) in [
        (&[("a.toml", shop), ("b.toml", shop)][..], "also defines `shop`"),
        (&[("a.toml", "extends = 'b.toml'"), ("b.toml", "extends = 'a.toml'")], "in a cycle"),
        (&[("a.toml", "extends = 'lark-cly'")], "did you mean `lark-cli`?"),
        (&[("a.toml", "extends = 'gone.toml'")], "there is no file"),
    ] {
        let error = load(files).unwrap_err().to_string();
        assert!(error.contains(reported), "{error}");
    }
}

#[test]
fn a_group_is_declared_only_by_what_silences_it() {
    use Rule::*;
    let overlay =
        "extends = 'lark-cli'\ncategories = ['money']\nsubtypes = ['ad_hoc_a']\nfields.trace = 'any'
                   [accept]\nunknown_api_code = [5550001]\nwrong_type = ['error.code']";
    let before = built_in();
    let after = with(overlay);
    for (rule, path, value, is_declared) in [
        (UnknownCategory, "error.type", Some("money"), true),
        (AdHocSubtype, "error.subtype", Some("ad_hoc_a"), true),
        (AdHocOverdue, "error.subtype", Some("ad_hoc_a"), true),
        (AdHocSubtype, "error.subtype", Some("ad_hoc_b"), false),
        (UnknownTopLevelField, "trace", Some("trace"), true),
        (UnknownApiCode, "error.code", Some("5550001"), true),
        (UnknownApiCode, "error.code", Some("131005"), false),
        (WrongType, "error.code", None, true),
        (MissingField, "error.action", Some("action"), false),
        (CategoryMismatch, "error.subtype", Some("dns"), false),
    ] {
        let declares = |contracts: &Contracts| contracts.get("lark-cli").unwrap().declares(rule, path, value);
        assert_eq!((declares(&before), declares(&after)), (false, is_declared), "{rule} {value:?}");
    }
}

#[test]
fn paths_and_types_read_back_as_they_are_written() {
    let path: Path = r"errors[].log\.level".parse().unwrap();
    assert_eq!((path.parent(), path.last_key()), ("errors[]", "log.level"));
    assert_eq!(Path::join(path.parent(), path.last_key()), path.as_str());
    assert!(["", "a..b", "a[0]", "a[]b", "[]"].iter().all(|text| text.parse::<Path>().is_err()));
    for text in ["any", "number", "string | integer | null", "string[] | null", "null | absent"] {
        assert_eq!(Types::parse(text).unwrap().to_string(), text);
    }
}

#[test]
fn the_docs_give_every_rule_its_level_and_no_other_rule() {
    let page = fs::read_to_string(project_file("docs/rules.md")).unwrap();
    let cells = page
        .lines()
        .map(|line| line.split('|').map(|cell| cell.trim_matches([' ', '`'])).collect::<Vec<_>>());
    let rows: Vec<_> = cells
        .filter_map(|cells| Some((cells.get(1)?.to_string(), cells.get(2)?.parse::<Level>().ok()?)))
        .collect();
    assert_eq!(
        rows,
        Rule::VARIANTS.iter().map(|rule| (rule.to_string(), rule.default_level())).collect::<Vec<_>>()
    );
}

#[test]
fn the_reference_has_every_key_and_its_contracts_load() {
    let reference = fs::read_to_string(project_file("docs/contract-format.md")).unwrap();
    for key in read::all_keys() {
        assert!(reference.contains(&format!("`{key}`")), "{key}");
    }
    let guide = fs::read_to_string(project_file("docs/writing-a-contract.md")).unwrap();
    let blocks = [&reference, &guide].into_iter().flat_map(|page| page.split("```toml\n").skip(1));
    let blocks: Vec<_> = blocks.filter_map(|rest| rest.split("```").next()).collect();
    assert!(blocks.len() > 3);
    for block in blocks.into_iter().filter(|block| !block.contains("contracts_dir =")) {
        built_in().with_text("docs", block.into()).unwrap_or_else(|error| panic!("{error}"));
    }
}
