//! Leaves the columns that an `INSERT` does not name to the database.
//!
//! DataFusion would fill them with NULL, where the database has a default or a generated key. So
//! each column claims a marking function as its default, and the marked ones are taken out again.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::exec_err;
use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ScalarUDF, Volatility, create_udf};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

pub(crate) static FUNCTION: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| {
    let refuse =
        |_: &[_]| exec_err!("only the database knows this column's default; give it a value");
    create_udf("rowstream_default", vec![], DataType::Null, Volatility::Volatile, Arc::new(refuse))
        .into()
});

pub(crate) static MARK: LazyLock<Expr> = LazyLock::new(|| FUNCTION.call(Vec::new()));

/// Gives the indexes of the columns that have values, and a plan for those alone.
pub(crate) fn remove_marked(
    input: Arc<dyn ExecutionPlan>,
) -> Result<(Vec<usize>, Arc<dyn ExecutionPlan>)> {
    let Some(projection) = input.downcast_ref::<ProjectionExec>() else {
        return Ok(((0..input.schema().fields().len()).collect(), input));
    };
    let (mut columns, mut kept) = (Vec::new(), Vec::new());
    for (index, column) in projection.expr().iter().enumerate() {
        let is_marked = column.expr.exists(|expr| {
            Ok(expr
                .downcast_ref::<ScalarFunctionExpr>()
                .is_some_and(|it| it.name() == FUNCTION.name()))
        })?;
        if !is_marked {
            columns.push(index);
            kept.push(column.clone());
        }
    }
    Ok((columns, Arc::new(ProjectionExec::try_new(kept, projection.input().clone())?)))
}
