//! Does one piece of work with rowstream or a raw driver, and prints its time and checksum.

#[path = "../../common/mod.rs"]
mod common;
#[macro_use]
mod mapping;
mod ours;
mod raw;

use anyhow::Result;
use common::{Engine, Tally, Task};

fn main() -> Result<()> {
    let task = &Task::from_args()?;
    match task.contender.as_str() {
        "prepare" => println!("{}", prepare(task)?),
        "transfer" => ours::transfer::run(task)?,
        "import" => ours::transfer::import(task)?,
        "parquet" => ours::transfer::parquet(task)?,
        _ => println!("{}", measure(task)?),
    }
    Ok(())
}

/// Works out an argument for the contenders, once and off the clock.
fn prepare(task: &Task) -> Result<String> {
    match task.work.as_str() {
        "token" => ours::paging::token(task),
        "effort" => ours::concurrent::effort_of_one_fetch(task).map(|effort| effort.to_string()),
        _ => task.unknown(),
    }
}

fn measure(task: &Task) -> Result<Tally> {
    match (task.contender.as_str(), task.engine) {
        ("driver", Engine::Sqlite) => raw::sqlite::run(task),
        ("driver", Engine::Postgres) => raw::postgres::run(task),
        ("driver", Engine::Mysql) => raw::mysql::run(task),
        ("export", _) => ours::export::run(task),
        ("paging", _) => ours::paging::run(task),
        ("concurrent", _) => ours::concurrent::run(task),
        ("sink", _) => ours::sink::run(task),
        _ => ours::read::run(task),
    }
}
