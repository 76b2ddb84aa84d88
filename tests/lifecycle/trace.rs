//! A cursor's `tracing` span.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rowstream::Query;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use crate::support::{TestDb, in_own_process};
use crate::{failure, int, read, stuck, take_ten};

on_each_db!(a_span_tells_how_its_cursor_went);

type Fields = BTreeMap<&'static str, String>;

/// Keeps the fields of each span and event.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<Fields>>>);

fn into(fields: &mut Fields) -> impl FnMut(&Field, &dyn Debug) {
    |field, value| drop(fields.insert(field.name(), format!("{value:?}").replace('"', "")))
}

impl Subscriber for Recorder {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut all = self.0.lock().unwrap();
        span.record(&mut into(all.push_mut(Fields::new())));
        Id::from_u64(all.len() as u64)
    }

    fn record(&self, id: &Id, values: &Record<'_>) {
        values.record(&mut into(&mut self.0.lock().unwrap()[id.into_u64() as usize - 1]));
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut into(self.0.lock().unwrap().push_mut(Fields::new())));
    }

    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

fn a_span_tells_how_its_cursor_went(db: &TestDb) {
    in_own_process(|| {
        let (pool, recorder) = (db.database(), Recorder::default());
        tracing::subscriber::set_global_default(recorder.clone()).unwrap();
        let sql = format!("SELECT n FROM ({}) s WHERE 'a' <> ?", db.series(25));
        let query = Query::new(&sql).params(("s3cret",));
        read(&query.clone().fetch_size(10), &pool).unwrap();
        take_ten(&query, &pool);
        query.iter(&pool, int).unwrap().close().unwrap();
        failure(&stuck(db).timeout(Duration::from_millis(100)), &pool);
        failure(&Query::new("SELECT n FROM nowhere WHERE n = ?").params(("s3cret",)), &pool);
        // PostgreSQL's message quotes the value.
        drop(read(&Query::new("SELECT 1 + ?").params(("s3cret",)), &pool));

        let spans = recorder.0.lock().unwrap().clone();
        let outline = |span: &Fields| format!("{} {}", span["end"], span["rows"]);
        let outlines: Vec<_> = spans[..5].iter().map(outline).collect();
        assert_eq!(outlines, ["finished 25", "dropped 10", "closed 0", "failed 0", "failed 0"]);
        assert_eq!(spans[0]["sql"], sql);
        assert_eq!(spans[0]["fetches"], db.pick("1", "3", "1"));
        assert_eq!(spans[3]["error"], "Timeout");
        assert!(spans[3]["wait_ms"].parse::<f64>().unwrap() >= 100.0);
        assert!(!format!("{spans:?}").contains("s3cret"));
    });
}
