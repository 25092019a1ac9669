//! Runs the manual. A page takes part by having the line `<!-- tested -->`.
//!
//! Its `console` blocks run in order, in one empty folder, where `--dir other` is free for a second testnet.
//! - `$ command` goes to `sh`, and must exit 0, or N if it ends in `# exits N`. `> ` continues it.
//! - Each line shown under it must match a line of its output, in that order, whatever the spacing.
//! - `...` matches anything. `<NAME>` matches a word, and stands for that word from then on, also in commands.
//!
//! `MANUAL_PAGE=unlock.md` runs one page.

use crate::harness::*;
use std::{collections::BTreeMap, env, fs, os::unix::fs::symlink, path::Path, thread};

const MARKER: &str = "<!-- tested -->";
const PAGES_AT_ONCE: usize = 3;

type Words = BTreeMap<String, String>;

#[derive(Debug, Default, PartialEq)]
struct Step {
    command: String,
    shown: Vec<String>,
}

#[test]
fn the_manual_is_true() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut pages: Vec<_> = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path()).collect();
    pages.push(root.join("README.md"));
    pages.retain(|page| page.is_file() && page.extension().is_some_and(|extension| extension == "md"));
    pages.retain(|page| env::var("MANUAL_PAGE").ok().is_none_or(|only| page.ends_with(only)));
    pages.sort();
    let pages = pages.iter().map(|page| (page, fs::read_to_string(page).unwrap()));
    let tested: Vec<_> = pages.filter(|(_, text)| text.lines().any(|line| line == MARKER)).collect();
    assert!(!tested.is_empty(), "no page is tested");
    for pages in tested.chunks(PAGES_AT_ONCE) {
        thread::scope(|scope| {
            for (page, text) in pages {
                let named = thread::Builder::new().name(page.display().to_string());
                named.spawn_scoped(scope, || run(&steps(text))).unwrap();
            }
        });
    }
}

fn run(steps: &[Step]) {
    assert!(!steps.is_empty(), "the page has no console block");
    let (net, other) = (Net::empty(), Net::empty());
    fs::create_dir(other.dir()).unwrap();
    symlink(other.dir(), net.scratch().join("other")).unwrap();
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), env::var("PATH").unwrap());
    let mut words = Words::new();
    for Step { command, shown } in steps {
        let command = words.iter().fold(command.clone(), |text, (name, word)| text.replace(&format!("<{name}>"), word));
        eprintln!("$ {command}");
        let status = command.rsplit_once("# exits ").map_or(0, |(_, status)| status.parse().unwrap());
        let script = format!("exec 2>&1\n{command}");
        let output = Background::start(
            net.program("sh").args(["-c", &script]).env("PATH", &path).env_remove("CARGO_TARGET_DIR"),
        )
        .finish()
        .expect(status);
        let mut lines = output.stdout.lines();
        for pattern in shown {
            let found = lines.find_map(|line| matching(&squeezed(pattern), &squeezed(line), words.clone()));
            words = found.unwrap_or_else(|| panic!("no line is {pattern:?} in:\n{}\ngiven {words:?}", output.stdout));
        }
    }
}

fn steps(page: &str) -> Vec<Step> {
    let (mut steps, mut inside) = (Vec::<Step>::new(), false);
    for line in page.lines() {
        match (inside, line.strip_prefix("$ "), steps.last_mut()) {
            _ if line.starts_with("```") => inside = line == "```console",
            (false, ..) => {}
            (true, Some(command), _) => steps.push(Step { command: command.into(), shown: Vec::new() }),
            (true, None, Some(step)) if line.starts_with("> ") => step.command += &format!("\n{}", &line[2..]),
            (true, None, Some(step)) => step.shown.extend((!["", "..."].contains(&line.trim())).then(|| line.into())),
            (true, None, None) => panic!("output before any command: {line}"),
        }
    }
    steps
}

fn squeezed(line: &str) -> String {
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// `words`, and those that the pattern names for the first time.
fn matching(pattern: &str, line: &str, mut words: Words) -> Option<Words> {
    if let Some(rest) = pattern.strip_prefix("...") {
        let mut starts = line.char_indices().map(|(start, _)| start).chain([line.len()]);
        return starts.find_map(|start| matching(rest, &line[start..], words.clone()));
    }
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    if let Some((name, rest)) =
        pattern.strip_prefix('<').and_then(|rest| rest.split_once('>')).filter(|(name, _)| is_name(name))
    {
        let (word, after) = line.split_at(line.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(line.len()));
        let fits = !word.is_empty() && words.entry(name.into()).or_insert_with(|| word.into()) == word;
        return fits.then(|| matching(rest, after, words))?;
    }
    match pattern.chars().next() {
        None => line.is_empty().then_some(words),
        Some(first) => matching(&pattern[first.len_utf8()..], line.strip_prefix(first)?, words),
    }
}

#[test]
fn a_page_that_shows_the_wrong_output_fails() {
    let words = matching("new <ID>, in ... ms", "new ab12, in 3.5 ms", Words::new()).unwrap();
    assert_eq!(words["ID"], "ab12");
    assert_eq!(matching("<ID> ran", "cd34 ran", words), None);
    assert_eq!(matching("fee 13", "fee 130", Words::new()), None);

    let page = "```sh\n$ no\n```\n```console\n$ a \\\n>   b\n...\nc\n```\nd";
    assert_eq!(steps(page), [Step { command: "a \\\n  b".into(), shown: vec!["c".into()] }]);
}
