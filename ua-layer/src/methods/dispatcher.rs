//! The one way to a method: rights, lock and arguments are checked, and the call is recorded.
//!
//! It stands before async-opcua's node manager, which would refuse a type's method id, let wrong
//! arguments through, and answer some calls unseen.

use std::sync::Arc;
use std::time::Instant;

use opcua::server::authenticator::AuthManager;
use opcua::server::node_manager::{DynNodeManager, MethodCall, RequestContext};
use opcua::types::{NodeId, StatusCode, Variant};

use super::audit::Audit;
use super::log::Entry;
use super::{Caller, Outcome, Refusal, arguments};
use crate::events::{Events, Operation, REFRESH_METHODS};
use crate::manager::Manager;
use crate::security::{Access, is_open, user_name};

/// Answers a call of a method in one of `manager`'s namespaces.
pub(crate) async fn dispatch(
    access: &Access,
    events: &Events,
    manager: &Arc<DynNodeManager>,
    context: &RequestContext,
    call: &mut MethodCall,
) {
    let ours = manager.clone().into_any_arc().downcast::<Manager>();
    let given = Vec::from_iter(call.arguments().iter().map(|argument| match &ours {
        Ok(ours) => ours.structures().decode(argument),
        Err(_) => argument.clone(),
    }));
    let entry = Entry::begin(user_name(&context.token), call, &given);
    let audit = Audit::begin(events, context, call);
    let outcome = match (access.admit(context), ours) {
        (Err(status), _) => Err(status.into()),
        (Ok(()), Ok(ours)) => run(access, &ours, context, call, given).await,
        (Ok(()), Err(_))
            if REFRESH_METHODS.iter().any(|&id| *call.method_id() == NodeId::from(id)) =>
        {
            events.refresh(context, call)
        }
        (Ok(()), Err(_)) if let Some(operation) = Operation::of(call.method_id()) => {
            let user = user_name(&context.token).unwrap_or_default();
            match access.is_user_executable(&context.token, call.method_id()) {
                true => events.operate(operation, call, user, &*context.type_tree.read()),
                false => Err(StatusCode::BadUserAccessDenied.into()),
            }
        }
        // async-opcua checks and answers the Server object's methods. It asks `access` too.
        (Ok(()), Err(_)) => match manager.call(context, &mut [&mut *call]).await {
            Ok(()) => {
                audit.end(call.status(), &[]);
                return entry.end(call.status(), &[]);
            }
            Err(status) => Err(status.into()),
        },
    };
    let (status, outputs) = match outcome {
        Ok(outputs) => (StatusCode::Good, outputs),
        Err(Refusal::Uncertain(outputs)) => (StatusCode::Uncertain, outputs),
        Err(Refusal::Status(status)) => (status, Vec::new()),
        Err(Refusal::Arguments(results)) => {
            call.set_argument_error(results);
            (StatusCode::BadInvalidArgument, Vec::new())
        }
    };
    call.set_status(status);
    audit.end(call.status(), &outputs);
    entry.end(call.status(), &outputs);
    call.set_outputs(outputs);
}

async fn run(
    access: &Access,
    manager: &Manager,
    context: &RequestContext,
    call: &MethodCall,
    given: Vec<Variant>,
) -> Outcome {
    let method = manager.method(context, call.object_id(), call.method_id())?;
    if !access.is_user_executable(&context.token, &method.id) {
        return Err(StatusCode::BadUserAccessDenied.into());
    }
    let caller = caller(context, method.id.clone());
    if let Some(lock) = &method.lock {
        lock.admit(caller.session, Instant::now())?;
    }
    arguments::check(&method.inputs, &given, &*context.type_tree.read())?;
    (method.run)(caller, given).await
}

fn caller(context: &RequestContext, method: NodeId) -> Caller {
    let (is_open, token) = (is_open(context), context.token.clone());
    let access = Arc::downgrade(&context.authenticator);
    let may_call =
        move || access.upgrade().is_some_and(|it| it.is_user_executable(&token, &method));
    Caller {
        session: context.session_id,
        client: context.session.read().application_description().application_uri.as_ref().into(),
        user: user_name(&context.token).unwrap_or_default().into(),
        is_entitled: Arc::new(move || is_open() && may_call()),
    }
}
