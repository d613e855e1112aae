//! The range of time that a condition asks for, and the windows of `GROUP BY time()`.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeZone};
use chrono_tz::Tz;

use crate::model::{Error, Intervals, Result, Time, Window};
use crate::server::protocols::influxql::scalar::{Operator, Scalar};
use crate::server::protocols::influxql::syntax::Expr;

/// What a time in a statement is relative to.
#[derive(Clone, Copy)]
pub struct Clock {
    pub now: Time,
    pub zone: Option<Tz>,
}

/// The windows of `GROUP BY time()`.
#[derive(Clone, Copy)]
pub struct Grid {
    pub nanos: i64,
    pub intervals: Intervals,
}

pub fn intersection(one: Window, other: Window) -> Window {
    Window::new(one.start.max(other.start), one.end.min(other.end))
}

impl Clock {
    /// The range of a condition, and the rest of it.
    ///
    /// As in InfluxDB, the range holds for all of the condition. Dashboards rely on that in `a OR b AND time > t`.
    pub fn split(self, condition: &Expr) -> Result<(Window, Option<Expr>)> {
        let (operands, is_or) = match condition {
            Expr::And(operands) => (operands, false),
            Expr::Or(operands) => (operands, true),
            Expr::Binary(operator, operands) if operands.iter().any(Expr::is_time) => {
                return Ok((self.range(*operator, operands)?, None));
            }
            _ => return Ok((Window::ALL, Some(condition.clone()))),
        };
        let (mut range, mut rest) = (Window::ALL, Vec::new());
        for operand in operands {
            let (own, other) = self.split(operand)?;
            if is_or && (other.is_none() || (own != Window::ALL && range != Window::ALL && own != range)) {
                return Err(Error::invalid("OR between ranges of time is not supported; send a statement for each"));
            }
            range = intersection(range, own);
            rest.extend(other);
        }
        Ok((range, (!rest.is_empty()).then(|| if is_or { Expr::Or(rest) } else { Expr::And(rest) })))
    }

    fn range(self, operator: Operator, [left, right]: &[Expr; 2]) -> Result<Window> {
        let time = Time::from_nanos(self.nanos(if left.is_time() { right } else { left })?);
        let next = time.plus_nanos(1);
        let (start, end) = match (operator, left.is_time()) {
            (Operator::Equal, _) => (time, next),
            (Operator::Greater, true) | (Operator::Less, false) => (next, Time::MAX),
            (Operator::GreaterOrEqual, true) | (Operator::LessOrEqual, false) => (time, Time::MAX),
            (Operator::Less, true) | (Operator::Greater, false) => (Time::MIN, time),
            (Operator::LessOrEqual, true) | (Operator::GreaterOrEqual, false) => (Time::MIN, next),
            _ => return Err(Error::invalid("time can only be compared by =, <, <=, > and >=")),
        };
        Ok(Window::new(start, end))
    }

    /// An instant since 1970, or a duration.
    fn nanos(self, expr: &Expr) -> Result<i64> {
        let nanos = match expr {
            Expr::Duration(nanos) | Expr::Literal(Scalar::Integer(nanos)) => Some(*nanos),
            Expr::Literal(Scalar::Float(nanos)) => Some(*nanos as i64),
            Expr::Literal(Scalar::Text(text)) => self.parse(text)?,
            Expr::Call(name, arguments) if name == "now" && arguments.is_empty() => Some(self.now.nanos()),
            Expr::Binary(operator, operands) => {
                let term = |operand: &Expr| match operand {
                    Expr::Literal(Scalar::Float(factor)) => Ok(Scalar::Float(*factor)),
                    _ => self.nanos(operand).map(Scalar::Integer),
                };
                let [left, right] = &**operands;
                let result = operator.apply(&term(left)?, &term(right)?).cast(super::Kind::Integer);
                result.whole().and_then(|nanos| nanos.try_into().ok())
            }
            _ => return Err(Error::invalid("a time must be now(), a duration, a number, or a date in single quotes")),
        };
        nanos.ok_or_else(|| Error::invalid("a time is outside the years 1678 to 2261"))
    }

    fn parse(self, text: &str) -> Result<Option<i64>> {
        if let Ok(zoned) = DateTime::parse_from_rfc3339(text) {
            return Ok(zoned.timestamp_nanos_opt());
        }
        let local = NaiveDateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f")
            .or_else(|_| NaiveDate::parse_from_str(text, "%Y-%m-%d").map(|date| date.and_time(NaiveTime::MIN)));
        let found = local.ok().and_then(|local| self.zone.unwrap_or(Tz::UTC).from_local_datetime(&local).earliest());
        let found =
            found.ok_or_else(|| Error::invalid(format!("{text:.40?} is no time; write '2026-01-05T12:00:00Z'")));
        Ok(found?.timestamp_nanos_opt())
    }

    /// From the arguments of `time()`.
    pub fn grid(self, arguments: &[Expr]) -> Result<Grid> {
        let (nanos, offset) = match arguments {
            [Expr::Duration(nanos @ 1..)] => (*nanos, 0),
            [Expr::Duration(nanos @ 1..), offset] => (*nanos, self.nanos(offset)? % nanos),
            _ => return Err(Error::invalid("time() takes a positive duration, and perhaps an offset")),
        };
        let intervals = Intervals::fixed(nanos)?.shifted(offset);
        let intervals = if let Some(zone) = self.zone { intervals.in_zone(zone.name())? } else { intervals };
        Ok(Grid { nanos, intervals })
    }
}
