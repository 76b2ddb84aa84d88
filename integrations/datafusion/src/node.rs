//! Starts Ballista's scheduler or one of its executors.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use clap::{Args, Subcommand};
use datafusion::common::{config_datafusion_err, exec_datafusion_err};
use datafusion::error::Result;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::net::TcpListener;

use crate::cluster::Cluster;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const HEARTBEAT_SECONDS: u64 = 2;

/// The commands `scheduler` and `executor`, for a program of your own. Put it into your `clap`
/// commands with `#[command(flatten)]`, and give it to [`Cluster::serve`].
#[derive(Clone, Debug, Subcommand)]
#[non_exhaustive]
pub enum Node {
    /// Plan queries and hand out their tasks
    Scheduler(Scheduler),
    /// Run tasks for a scheduler
    Executor(Executor),
}

#[derive(Clone, Debug, Args)]
pub struct Scheduler {
    /// The address to listen on. Ballista has no login: whoever reaches it can use the databases
    #[arg(long, value_name = "IP", default_value_t = LOOPBACK)]
    bind: IpAddr,
    /// The name by which the other machines reach this one [default: the address of --bind]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    /// The port, or 0 for any that is free
    #[arg(long, default_value_t = 50050)]
    port: u16,
    /// How long an executor may be silent before its tasks go to the others
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u64).range(5..))]
    executor_timeout: u64,
}

#[derive(Clone, Debug, Args)]
pub struct Executor {
    /// The scheduler
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
    scheduler: String,
    /// The address to listen on. Ballista has no login: whoever reaches it can use the databases
    #[arg(long, value_name = "IP", default_value_t = LOOPBACK)]
    bind: IpAddr,
    /// The name by which the other machines reach this one [default: the address of --bind]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    /// The port for rows, or 0 for any that is free
    #[arg(long, default_value_t = 0)]
    port: u16,
    /// The port for tasks, or 0 for any that is free
    #[arg(long, value_name = "PORT", default_value_t = 0)]
    task_port: u16,
    /// How many partitions to work on at a time [default: one for each core]
    #[arg(long)]
    cores: Option<usize>,
    /// Where to make the folder for rows between stages [default: the temporary folder]
    #[arg(long, value_name = "FOLDER")]
    work_dir: Option<PathBuf>,
}

impl Cluster {
    /// Runs a scheduler or an executor until the process is told to stop. Once it is ready, it prints
    /// `listening on ADDRESS`.
    pub async fn serve(&self, node: Node) -> Result<()> {
        match node {
            Node::Scheduler(options) => options.serve(self.scheduler_config()).await,
            Node::Executor(options) => options.serve(self.executor_config()).await,
        }
    }
}

async fn listen(ip: IpAddr, port: u16) -> Result<TcpListener> {
    let address = SocketAddr::new(ip, port);
    let listener = TcpListener::bind(address).await;
    listener.map_err(|why| exec_datafusion_err!("cannot listen on {address}: {why}"))
}

/// An address as it stands before a port.
fn host(ip: IpAddr) -> String {
    if ip.is_ipv6() { format!("[{ip}]") } else { ip.to_string() }
}

fn advertised(name: Option<String>, bind: IpAddr) -> Result<String> {
    let name = name.or((!bind.is_unspecified()).then(|| host(bind)));
    name.ok_or_else(|| {
        config_datafusion_err!("with --bind {bind}, name this machine with --advertise")
    })
}

impl Scheduler {
    async fn serve(self, usual: SchedulerConfig) -> Result<()> {
        let external_host = advertised(self.advertise, self.bind)?;
        let listener = listen(self.bind, self.port).await?;
        let address = listener.local_addr()?;
        let config = SchedulerConfig {
            bind_host: host(self.bind),
            bind_port: address.port(),
            external_host,
            executor_timeout_seconds: self.executor_timeout,
            no_executors_grace_period_seconds: self.executor_timeout,
            expire_dead_executor_interval_seconds: 1,
            ..usual
        };
        let served = async {
            let cluster = BallistaCluster::new_from_config(&config).await?;
            let scheduler =
                create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, config.into());
            let scheduler = scheduler.await?;
            println!("listening on {address}");
            start_grpc_service_with_listener(listener, scheduler).await
        };
        served.await.map_err(|why| exec_datafusion_err!("the scheduler has failed: {why}"))
    }
}

impl Executor {
    async fn serve(self, usual: ExecutorProcessConfig) -> Result<()> {
        let scheduler = self.scheduler.rsplit_once(':');
        let scheduler = scheduler.and_then(|(host, port)| Some((host.into(), port.parse().ok()?)));
        let (scheduler_host, scheduler_port) =
            scheduler.ok_or_else(|| config_datafusion_err!("--scheduler takes HOST:PORT"))?;
        let work_dir = tempfile::tempdir_in(self.work_dir.unwrap_or_else(std::env::temp_dir))?;
        // Ballista announces the ports that it is given, so free ones are found for it.
        let listeners =
            (listen(self.bind, self.port).await?, listen(self.bind, self.task_port).await?);
        let (address, task_address) = (listeners.0.local_addr()?, listeners.1.local_addr()?);
        drop(listeners);
        let config = Arc::new(ExecutorProcessConfig {
            bind_host: host(self.bind),
            external_host: Some(advertised(self.advertise, self.bind)?),
            port: address.port(),
            grpc_port: task_address.port(),
            scheduler_host,
            scheduler_port,
            vcores: self.cores.unwrap_or(usual.vcores),
            work_dir: Some(work_dir.path().display().to_string()),
            executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
            ..usual
        });
        let health = config.health.clone();
        tokio::spawn(async move {
            while !health.is_ready() {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            println!("listening on {address}");
        });
        let served = start_executor_process(config).await;
        served.map_err(|why| {
            exec_datafusion_err!("the executor for {} has failed: {why}", self.scheduler)
        })
    }
}
