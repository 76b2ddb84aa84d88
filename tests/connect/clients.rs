//! Runs `psql`, `mysql` and a program of rowstream's, each with only the environment that it is given.

use std::env;
use std::process::Command;

use percent_encoding::percent_decode_str;

use crate::support::{TestDb, example};

pub type Variables<'a> = &'a [(&'a str, &'a str)];

/// The last line that a program has printed, or its complaint.
pub type Outcome = Result<String, String>;

/// The parts of a test database's URL.
#[derive(Default)]
pub struct Parts {
    pub user: String,
    pub password: String,
    /// `user:password`, as it stands in the URL.
    pub login: String,
    pub port: String,
    pub name: String,
}

impl Parts {
    pub fn of(db: &TestDb) -> Self {
        let Some((_, rest)) = db.url().split_once("://") else { return Self::default() };
        let (login, place) = rest.rsplit_once('@').unwrap();
        let (user, password) = login.split_once(':').unwrap();
        Self {
            user: user.into(),
            password: percent_decode_str(password).decode_utf8().unwrap().into(),
            login: login.into(),
            port: place.split([':', '/']).nth(1).unwrap().into(),
            name: db.name().into(),
        }
    }

    /// Fills the places `{user}`, `{password}`, `{login}`, `{port}` and `{name}`.
    pub fn fill(&self, text: &str) -> String {
        let Self { user, password, login, port, name } = self;
        [("user", user), ("password", password), ("login", login), ("port", port), ("name", name)]
            .iter()
            .fold(text.into(), |text, (place, value)| text.replace(&format!("{{{place}}}"), value))
    }
}

fn run(db: &TestDb, command: &mut Command, variables: Variables<'_>) -> Outcome {
    let parts = Parts::of(db);
    command.env_clear().env("HOME", db.dir()).env("PATH", env::var_os("PATH").unwrap());
    command.envs(variables.iter().map(|(name, value)| (name, parts.fill(value))));
    let output = command.current_dir(db.dir()).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    match output.status.success() {
        true => Ok(printed.lines().last().unwrap_or_default().trim_matches('"').into()),
        false => Err(String::from_utf8_lossy(&output.stderr).into()),
    }
}

fn program(variable: &str, usual: &str) -> Command {
    Command::new(env::var(variable).unwrap_or(usual.into()))
}

pub fn rowstream(db: &TestDb, string: &str, variables: Variables<'_>, sql: &str) -> Outcome {
    let outcome =
        run(db, example("export").args([&Parts::of(db).fill(string), "csv", sql]), variables);
    outcome.inspect_err(|complaint| assert!(!complaint.contains(&Parts::of(db).password)))
}

pub fn psql(db: &TestDb, string: &str, variables: Variables<'_>, sql: &str) -> Outcome {
    let mut psql = program("ROWSTREAM_TEST_PSQL", "psql");
    run(db, psql.args(["-XAtw", "-c", sql, "-d", &Parts::of(db).fill(string)]), variables)
}

/// Runs `mysql` over TCP. A later option counts instead of an earlier one.
pub fn mysql(db: &TestDb, options: &[&str], sql: &str) -> Outcome {
    let (mut mysql, parts) = (program("ROWSTREAM_TEST_MYSQL_CLIENT", "mysql"), Parts::of(db));
    let usual = "--no-defaults --protocol=tcp --host=127.0.0.1 --port={port} --user={user} \
                 --password={password} --batch --skip-column-names";
    mysql.args(usual.split(' ').chain(options.iter().copied()).map(|option| parts.fill(option)));
    run(db, mysql.args(["-e", sql]), &[])
}
