//! Runs the statements of a request one after another, and writes what they give.

use std::collections::VecDeque;
use std::sync::Arc;

use super::context::{Context, Tally};
use super::plan::Plan;
use super::reply::{Outcome, Pending, Style, Writer};
use super::syntax::{self, Statement};
use super::{eval, show};
use crate::archive::Archive;
use crate::model::{Error, Result, Time, Window};
use crate::server::access::Rights;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::api::explain;
use crate::server::protocols::http::{BodyWriter, Caller, PIECE_BYTES, Progress};

pub struct Request {
    pub caller: Arc<Caller>,
    pub rights: Rights,
    pub query: String,
    pub parameters: String,
    pub database: String,
    pub style: Style,
    pub now: Time,
}

pub struct Answer {
    request: Arc<Request>,
    /// Those that have not run, with their numbers. `None` before the first step.
    statements: Option<VecDeque<(usize, Statement)>>,
    writer: Writer,
    /// With the memory that it takes.
    pending: Option<(Pending, Tally)>,
}

impl Answer {
    pub fn new(request: Arc<Request>) -> Self {
        Self { writer: Writer::new(request.style), request, statements: None, pending: None }
    }
}

impl BodyWriter for Answer {
    /// A query that cannot be parsed fails the first step. A statement that fails has its error in its result.
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let Request { caller, rights, query, parameters, database, now, .. } = &*self.request;
        let is_brief = self.statements.is_none();
        let statements = match &mut self.statements {
            Some(statements) => statements,
            None => self.statements.insert(syntax::parse(query, parameters)?.into_iter().enumerate().collect()),
        };
        while piece.len() < PIECE_BYTES {
            if let Some((pending, _)) = &mut self.pending {
                if self.writer.outcome(pending, piece) {
                    self.pending = None;
                }
                continue;
            }
            let Some((number, statement)) = statements.pop_front() else { break };
            let tally = Tally::new(&caller.shared.query_memory);
            let context = Context { archive, rights, limit, database, now: *now, is_brief, tally };
            match run(&context, &statement) {
                Ok(outcome) => self.pending = Some((Pending::new(number, outcome), context.tally)),
                Err(error) if limit.is_reached() => return Err(error),
                Err(_) if context.is_deferred() => {
                    statements.push_front((number, statement));
                    return Ok(Progress::More);
                }
                Err(error) => {
                    caller.log(&error);
                    self.writer.failure(number, &explain(&error, rights), piece);
                    statements.drain(..).for_each(|(number, _)| self.writer.failure(number, "not executed", piece));
                }
            }
        }
        if self.pending.is_some() || !statements.is_empty() {
            return Ok(Progress::More);
        }
        self.writer.finish(piece);
        Ok(Progress::Done)
    }
}

fn run(context: &Context, statement: &Statement) -> Result<Outcome> {
    match statement {
        Statement::Select(select) => {
            let plan = Plan::new(context, select)?;
            let tables = eval::run(context, &plan, Window::ALL)?;
            let columns = plan.columns.into_iter().map(|column| column.name).collect();
            Ok(Outcome { time_name: Some(plan.time_name), columns, tables, zone: plan.zone })
        }
        Statement::Show(statement) => show::run(context, statement),
        // A database begins with its first stream.
        Statement::CreateDatabase => Ok(Outcome::default()),
        Statement::Refused(reason) => Err(Error::invalid(reason.clone())),
    }
}
