package rotation

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/services"
)

var errInjected = errors.New("an injected fault")

type fault string

const (
	none           fault = ""
	crashBefore    fault = "crash before"
	crashAfter     fault = "crash after"
	lostRequest    fault = "lost request"
	lostReply      fault = "lost reply"
	lateRequest    fault = "late request"
	rateLimit      fault = "rate limit"
	deposal        fault = "deposal"
	deposalAndLoss fault = "deposal and lost reply"
	meddling       fault = "meddling"
)

// server is a leader with the store as it sees that. One that has crashed reaches nothing.
type server struct {
	Engine
	services.RotationKeeper
	sim              *simulation
	crashed, deposed bool
	// term ends once the server has found out that it is deposed.
	term    context.Context
	endTerm context.CancelFunc
}

func (s *simulation) newServer() *server {
	leader := &server{sim: s, RotationKeeper: s.term.Rotations}
	leader.Engine = Engine{
		Store:    s.term,
		Actor:    storetest.Tester,
		Clock:    s.Clock,
		Intended: func() {},
		Persist:  leader.persist,
	}
	leader.term, leader.endTerm = context.WithCancel(s.t.Context())
	leader.Store.Rotations = leader
	leader.Store.Credentials = audited{CredentialKeeper: s.term.Credentials, server: leader}
	return leader
}

func (s *simulation) replaceLeader() {
	s.leader.deposed = true
	s.elect()
	s.leader = s.newServer()
	s.plugin.restart()
}

// depose has another server lead for some tasks, while the one that is acting stands still.
func (s *simulation) depose() {
	if s.acting.deposed {
		return
	}
	s.replaceLeader()
	resumes := s.Clock.Now().Add(makeTimeout)
	for range s.random.IntN(5) {
		s.step()
		if s.Clock.Now().After(resumes) {
			return
		}
	}
}

// weights favour the calls that are rare, and that change something.
var weights = map[string]float64{"write": 0.5, "login": 1, "list": 1, "make": 3, "revoke": 3}

func (s *simulation) draw(where string, faults ...fault) fault {
	if !s.chance(s.faultRate * weights[where]) {
		return none
	}
	drawn := pick(s, faults...)
	s.tally[string(drawn)+" at "+where]++
	s.logf("FAULT: %s at %s", drawn, where)
	return drawn
}

// relay is the network to the vendor.
func (s *simulation) relay(call keyvendor.Call) error {
	noAnswer := keyvendor.Failure(types.VendorUnreachable, 0)
	if s.acting.crashed {
		return noAnswer
	}
	serve := func() error {
		s.checkCall(call)
		err := call.Serve()
		s.logf("%s %s: %v", call.Verb, call.ID, err)
		return err
	}
	switch s.draw(string(call.Verb),
		crashBefore, crashAfter, lostRequest, lostReply, lateRequest, rateLimit, deposal, deposalAndLoss, meddling) {
	case crashBefore:
		s.acting.crashed = true
		return noAnswer
	case crashAfter:
		s.acting.crashed = true
		s.oracle.lose(call, serve())
		return noAnswer
	case lostRequest:
		s.checkCall(call)
		return noAnswer
	case lostReply:
		s.oracle.lose(call, serve())
		return noAnswer
	case lateRequest:
		if call.Verb == keyvendor.Make || call.Verb == keyvendor.Revoke {
			s.checkCall(call)
			s.delayed = append(s.delayed, func() {
				s.logf("late %s %s arrives", call.Verb, call.ID)
				s.oracle.lose(call, call.Serve())
			})
		}
		return noAnswer
	case rateLimit:
		return keyvendor.Failure(types.VendorUnreachable, http.StatusTooManyRequests)
	case deposalAndLoss:
		s.oracle.lose(call, serve())
		s.replaceLeader()
		return noAnswer
	case deposal:
		err := serve()
		s.depose()
		return err
	case meddling:
		s.meddle()
	}
	return serve()
}

func (v *server) UpdateRotation(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, decide services.DecideRotation,
) error {
	return v.write(ctx, decide, !v.deposed, func(ctx context.Context, decide services.DecideRotation) error {
		return v.RotationKeeper.UpdateRotation(ctx, by, plugin, decide)
	})
}

func (v *server) KeepReply(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, decide services.DecideRotation,
) error {
	return v.write(ctx, decide, true, func(ctx context.Context, decide services.DecideRotation) error {
		return v.RotationKeeper.KeepReply(ctx, by, plugin, decide)
	})
}

// write is the network to the store. A write that the fence refuses is tried until the term
// ends, which for a deposed leader comes with its second try.
func (v *server) write(
	ctx context.Context, decide services.DecideRotation, mayPass bool,
	send func(context.Context, services.DecideRotation) error,
) error {
	s := v.sim
	if v.crashed {
		return errInjected
	}
	drawn := s.draw("write", crashBefore, crashAfter, lostRequest, lostReply)
	v.crashed = drawn == crashBefore || drawn == crashAfter
	if drawn == crashBefore || drawn == lostRequest {
		return errInjected
	}
	var change services.RotationChange
	tries := 0
	err := send(ctx, func(stored services.Rotation) (_ services.RotationChange, err error) {
		if tries++; tries > 1 && !mayPass {
			v.endTerm()
			if ctx.Err() == nil {
				s.fail("a write that the fence refuses is tried for ever")
			}
			return change, errInjected
		}
		change, err = decide(stored)
		return change, err
	})
	if err != nil {
		return trace.Wrap(err)
	}
	if !mayPass {
		s.fail("a deposed leader's write was stored")
	}
	s.checkChange(change)
	if drawn != none {
		return errInjected
	}
	return nil
}

func (v *server) OpenCandidate(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, name, purpose string,
) (services.CredentialHandle, error) {
	if v.crashed || v.deposed {
		return nil, errInjected
	}
	return v.RotationKeeper.OpenCandidate(ctx, by, plugin, name, purpose)
}

// persist holds a reply through an outage, which may cost the lease.
func (v *server) persist(save func() error) error {
	for {
		err := save()
		if v.crashed && err != nil {
			v.sim.oracle.swapIsLost = true
		}
		if !errors.Is(err, errInjected) || v.crashed {
			return err
		}
		v.sim.pass(10 * time.Second)
		if v.sim.chance(0.5) {
			v.sim.depose()
		}
	}
}

// audited refuses a server that has crashed or is fenced off, as the event of the read would be.
type audited struct {
	services.CredentialKeeper
	server *server
}

func (a audited) OpenCredential(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, name, purpose string,
) (services.CredentialHandle, error) {
	if a.server.crashed || a.server.deposed {
		return nil, errInjected
	}
	return a.CredentialKeeper.OpenCredential(ctx, by, plugin, name, purpose)
}
