use super::{BINARY, Background, DEADLINE, Outcome, agent, block_on, eventually, options, wait_until};
use cuttlefish_node::{Config, Health};
use cuttlefish_testnet::{Settings, Testnet};
use serde_json::{Value, json};
use std::{
    fs,
    os::unix::{ffi::OsStrExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::Duration,
};

/// Waits for its standard input to close, which happens however the test ends.
const JANITOR: &str = r#"read -r _; "$0" --dir "$1/net" testnet down; rm -rf "$1""#;

/// A scratch folder in which commands run, with `--dir` pointing at `net` inside it.
pub struct Net {
    scratch: PathBuf,
    janitor: Child,
}

impl Net {
    /// With no testnet yet.
    pub fn empty() -> Self {
        let scratch = tempfile::Builder::new().prefix("cuttlefish-test-").tempdir().unwrap().keep();
        fs::create_dir(scratch.join("tmp")).unwrap();
        let mut janitor = Command::new("sh");
        janitor.args(["-c", JANITOR, BINARY]).arg(&scratch).process_group(0);
        let janitor = janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        Self { scratch, janitor }
    }

    /// `flags` are those of `testnet up`.
    #[track_caller]
    pub fn up(flags: &str) -> Self {
        let net = Self::empty();
        net.json(&format!("testnet up --detach {flags}"));
        net
    }

    /// The same, restarted with `edit` made to each validator's configuration.
    #[track_caller]
    pub fn up_with(flags: &str, edit: impl Fn(&mut Config)) -> Self {
        let net = Self::up(flags);
        net.testnet().down().unwrap();
        (0..net.network().genesis.committee.members().len()).for_each(|index| net.edit_config(index, &edit));
        block_on(net.testnet().up(&Settings::default())).unwrap();
        net
    }

    /// The same network, as the library handles it.
    pub fn testnet(&self) -> Testnet {
        Testnet::at(self.dir(), options()).unwrap()
    }

    /// The commands' working folder.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    pub fn dir(&self) -> PathBuf {
        self.scratch.join("net")
    }

    /// A file of a validator, such as `node.toml` or `store`.
    pub fn file(&self, index: usize, name: &str) -> PathBuf {
        self.dir().join(format!("validator-{index}")).join(name)
    }

    /// `arguments` are split as a shell would split them.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(shlex::split(arguments).unwrap());
        command
    }

    /// Another program, with the environment that the binary gets.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.scratch).env("CUTTLEFISH_DIR", self.dir()).env("TMPDIR", self.scratch.join("tmp"));
        command.env("CUTTLEFISH_TIMEOUT", format!("{}s", DEADLINE.as_secs()));
        command
    }

    /// A shell script, in which `$0` is the binary.
    pub fn shell(&self, script: &str) -> Background {
        eprintln!("$ {script}");
        Background::start(self.program("bash").args(["-ec", script, BINARY]))
    }

    pub fn spawn(&self, arguments: &str) -> Background {
        eprintln!("$ cuttlefish {arguments}");
        Background::start(&mut self.command(arguments))
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.spawn(arguments).finish()
    }

    /// The output for people of a command that must succeed.
    #[track_caller]
    pub fn text(&self, arguments: &str) -> String {
        self.run(arguments).expect(0).stdout
    }

    /// The JSON of a command that must succeed.
    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        self.run(&format!("--json {arguments}")).expect(0).json()
    }

    /// The message of a command that must fail with this exit status and code.
    #[track_caller]
    pub fn error(&self, arguments: &str, status: i32, code: &str) -> String {
        let error = self.run(&format!("--json {arguments}")).expect(status).json()["error"].take();
        assert_eq!(error["code"], code, "{error}");
        error["message"].as_str().unwrap().to_owned()
    }

    /// The `validators` of `testnet status`.
    #[track_caller]
    pub fn validators(&self) -> Vec<Value> {
        self.json("testnet status")["validators"].as_array().unwrap().clone()
    }

    pub fn config(&self, index: usize) -> Config {
        Config::read(self.file(index, "node.toml")).unwrap()
    }

    /// Takes effect when the validator next starts.
    pub fn edit_config(&self, index: usize, edit: impl FnOnce(&mut Config)) {
        let mut config = self.config(index);
        edit(&mut config);
        fs::write(self.file(index, "node.toml"), config.to_toml().unwrap()).unwrap();
    }

    pub fn log(&self, index: usize) -> String {
        String::from_utf8_lossy(&fs::read(self.file(index, "log")).unwrap_or_default()).into()
    }

    /// `None` if it does not answer.
    pub fn health(&self, index: usize) -> Option<Health> {
        self.get(index, "health").map(|body| serde_json::from_str(&body).unwrap())
    }

    #[track_caller]
    pub fn await_health(&self, index: usize, wanted: impl Fn(&Health) -> bool) -> Health {
        eventually(&format!("the health of validator {index}"), || self.health(index).filter(&wanted))
    }

    /// Waits until each has every checkpoint that the furthest of them has now, and is in its epoch.
    #[track_caller]
    pub fn await_caught_up(&self, indices: impl IntoIterator<Item = usize> + Clone) {
        let reached = |health: &Health| (health.checkpoint, health.epoch);
        let now = indices.clone().into_iter().map(|index| reached(&self.await_health(index, |_| true)));
        let (checkpoint, epoch) = now.max().unwrap();
        for index in indices {
            self.await_health(index, |health| health.checkpoint >= checkpoint && health.epoch >= epoch);
        }
    }

    /// The sum of the samples of `cuttlefish_NAME`. `NAME{text` takes only those whose labels contain the text.
    #[track_caller]
    pub fn metric(&self, index: usize, selector: &str) -> f64 {
        let page = eventually("the metrics", || self.get(index, "metrics"));
        let (name, wanted) = selector.split_once('{').unwrap_or((selector, ""));
        let samples = page.lines().filter_map(|line| line.strip_prefix("cuttlefish_")?.strip_prefix(name));
        let samples = samples.filter(|rest| rest.starts_with(['{', ' ']) && rest.contains(wanted));
        let values = samples.map(|rest| rest.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|sum, value| sum + value).unwrap_or_else(|| panic!("there is no metric {selector}"))
    }

    #[track_caller]
    pub fn await_metric(&self, index: usize, selector: &str, wanted: impl Fn(f64) -> bool) {
        wait_until(&format!("{selector} at validator {index}"), || wanted(self.metric(index, selector)));
    }

    /// Requires a passing audit, and gives its report.
    #[track_caller]
    pub fn audit(&self) -> Value {
        let report = self.run_audit().expect(0).json();
        assert_eq!(report["consistent"], true, "{report}");
        report
    }

    /// An audit that covers every validator that is up. The command leaves out one that is slow to answer.
    #[track_caller]
    pub fn run_audit(&self) -> Outcome {
        let is_up = |left_out: &Value| {
            let validators = block_on(self.testnet().status()).map(|status| status.validators).unwrap_or_default();
            validators.iter().any(|one| one.up && json!(one.key) == left_out["key"])
        };
        eventually("an audit of every validator that is up", || {
            let audit = self.run("audit --json");
            let report = audit.json();
            let is_partial = report["error"]["code"] == "no_quorum"
                || report["not_running"].as_array().is_some_and(|left_out| left_out.iter().any(is_up));
            (!is_partial).then_some(audit)
        })
    }

    /// The live processes whose command line names something in the scratch folder, or that run in a folder under it.
    pub fn processes(&self) -> Vec<u32> {
        let pids =
            fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        let scratch = self.scratch.join("");
        let is_ours = |pid: &u32| {
            let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
            let folder = fs::read_link(format!("/proc/{pid}/cwd")).unwrap_or_default();
            let mut paths = line.split(|byte| *byte == 0).chain([folder.as_os_str().as_bytes()]);
            paths.any(|path| path.starts_with(scratch.as_os_str().as_bytes()))
        };
        pids.filter(is_ours).collect()
    }

    fn get(&self, index: usize, page: &str) -> Option<String> {
        let url = format!("http://{}/{page}", self.config(index).metrics);
        let answer = agent(Duration::from_secs(10)).get(url).call().ok();
        answer.filter(|answer| answer.status().is_success())?.body_mut().read_to_string().ok()
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        if std::thread::panicking() && self.dir().exists() {
            for arguments in ["testnet status --timeout 3s", "testnet logs --lines 30"] {
                let Outcome { stdout, stderr, .. } = self.run(arguments);
                eprintln!("{stdout}{stderr}");
            }
        }
        // Waiting closes its standard input.
        let _ = self.janitor.wait();
    }
}
