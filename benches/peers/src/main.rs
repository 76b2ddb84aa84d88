//! Does one piece of work with sqlx or diesel, and prints its time and checksum.

#[path = "../../common/mod.rs"]
mod common;
mod with_diesel;
mod with_sqlx;

fn main() -> anyhow::Result<()> {
    let task = common::Task::from_args()?;
    let tally = match task.contender.as_str() {
        "sqlx" => with_sqlx::run(&task),
        "diesel" => with_diesel::run(&task),
        _ => task.unknown(),
    }?;
    println!("{tally}");
    Ok(())
}
