//! The ledger, the gate, and what the authority is told of a command.

use driveport_authority::{Change, Condition, ControlPoint, Gate, Ledger, Meddling, Role, Wish, Written};
use driveport_sdk::{Command, Control, OwnWords, Status};

const WORD: usize = 0;
const FLAG: usize = 1;
const SPEED: usize = 2;
/// The bit of the word that gives the drive to the fieldbus.
const REMOTE: i64 = 0x400;

fn point(index: usize, role: Role) -> ControlPoint {
    ControlPoint { index, role, default: 0, control_place: if role == Role::Word { REMOTE } else { 0 } }
}

fn ledger() -> Ledger {
    Ledger::new([point(WORD, Role::Word), point(FLAG, Role::Flag), point(SPEED, Role::Reference)])
}

/// The master sends a value, and the profile sees `seen`. Gives the bits raised and lowered, and the meddling.
fn send(ledger: &mut Ledger, index: usize, sent: i64, seen: i64, written: Written) -> (u32, u32, Meddling) {
    let mut values = [0; 3];
    values[index] = seen;
    ledger.record(index, sent, written);
    ledger.before_profile(&values);
    ledger.after_profile(&values);
    let (change, meddling) = ledger.news();
    ledger.clear_news();
    (change.raised, change.lowered, meddling)
}

fn output(ledger: &mut Ledger, sent: i64, seen: i64) -> (u32, u32, Meddling) {
    send(ledger, WORD, sent, seen, Written::InOutput)
}

const NOTHING: (u32, u32, Meddling) = (0, 0, Meddling::None);

#[test]
fn a_first_output_is_no_change_and_a_first_request_is_one() {
    let ledger = &mut ledger();
    assert_eq!(output(ledger, 0b0111, 0b0111), NOTHING);
    assert_eq!(output(ledger, 0b0111, 0b0111), NOTHING);
    assert_eq!(output(ledger, 0b1001, 0b1001), (1, 2, Meddling::None));
    ledger.forget();
    assert_eq!(output(ledger, 0b0011, 0b0011), NOTHING);
    assert_eq!(send(&mut self::ledger(), FLAG, 1, 1, Written::Alone), (1, 0, Meddling::None));
    ledger.record_service();
    assert_eq!(ledger.news().0, Change { raised: 1, lowered: 1 });
}

#[test]
fn a_pulse_is_meddling_and_a_constant_override_is_not() {
    let ledger = &mut ledger();
    output(ledger, 1, 1);
    let seen = [0, 0, 1, 1, 3, 1].map(|seen| output(ledger, 1, seen).2);
    use Meddling::*;
    assert_eq!(seen, [Altered, Altered, Restored, None, Altered, Restored]);

    // A plugin has always forced bit 2, and holds bit 0 back for a while.
    let ledger = &mut self::ledger();
    ledger.before_profile(&[4, 0, 0]);
    assert_eq!([(0, 4), (1, 4), (1, 4), (1, 5)].map(|(sent, seen)| output(ledger, sent, seen).2), [None; 4]);
    assert_eq!([(1, 4), (1, 5)].map(|(sent, seen)| output(ledger, sent, seen).2), [Altered, Restored]);

    // The master changes its mind twice before the profile sees either.
    let ledger = &mut self::ledger();
    output(ledger, 0, 0);
    ledger.record(WORD, 1, Written::InOutput);
    ledger.record(WORD, 0, Written::InOutput);
    assert_eq!(output(ledger, 1, 1).2, None);
}

#[test]
fn a_request_that_the_profile_has_cleared_is_a_command_again() {
    for (written, again) in [(Written::Alone, (1, 0, Meddling::None)), (Written::InOutput, (0, 0, Meddling::Restored))]
    {
        let ledger = &mut ledger();
        send(ledger, FLAG, 1, 1, written);
        assert_eq!(send(ledger, FLAG, 1, 1, written), NOTHING);
        ledger.after_profile(&[0; 3]);
        assert_eq!(send(ledger, FLAG, 1, 1, written), again);
    }
    // Another plugin's doing does not count.
    let ledger = &mut ledger();
    send(ledger, FLAG, 1, 0, Written::Alone);
    assert_eq!(send(ledger, FLAG, 1, 1, Written::Alone).0, 0);
}

#[test]
fn a_new_reference_is_a_start_only_where_no_word_starts_the_motor() {
    let speed = |ledger: &mut Ledger, rpm| send(ledger, SPEED, rpm, rpm, Written::InOutput).0;
    let ledger = &mut ledger();
    output(ledger, 0, 0);
    assert_eq!([100, 100, 200].map(|rpm| speed(ledger, rpm)), [0, 0, 1]);
    output(ledger, 1, 1);
    assert_eq!(speed(ledger, 300), 0);
    ledger.note_start();
    output(ledger, 0, 0);
    assert_eq!(speed(ledger, 400), 0);

    assert_eq!([WORD, FLAG, SPEED, 9].map(|index| ledger.is_reference(index)), [false, false, true, false]);
    assert!(!Ledger::new([point(SPEED, Role::Reference)]).is_reference(SPEED));
}

#[test]
fn a_master_asks_for_the_drive_with_a_word_and_its_control_place() {
    let ledger = &mut ledger();
    ledger.record(SPEED, 5, Written::Alone);
    assert!(!ledger.asks_for_drive(&[REMOTE, 0, 5]));
    ledger.record(FLAG, 0, Written::Alone);
    assert_eq!([0x7F, REMOTE].map(|word| ledger.asks_for_drive(&[word, 0, 5])), [false, true]);

    let mut plain = Ledger::new([point(FLAG, Role::Flag)]);
    plain.record(FLAG, 0, Written::Alone);
    assert!(plain.asks_for_drive(&[0; 3]));
}

#[test]
fn a_successor_inherits_the_reference_and_the_control_place_and_no_run_bit() {
    let (ledger, mut values) = (&mut ledger(), [0x47F, 1, 900]);
    ledger.record(WORD, 0x47F, Written::Alone);
    ledger.record(FLAG, 1, Written::Alone);
    ledger.clear_news();
    ledger.forget();
    assert!(ledger.clear_inherited(&mut values, |role| role == Role::Flag));
    assert_eq!(values, [0x47F, 0, 900]);
    assert!(ledger.clear_inherited(&mut values, |_| true) && !ledger.clear_inherited(&mut values, |_| true));
    assert_eq!(values, [REMOTE, 0, 900]);
    assert_eq!(send(&mut ledger.clone(), FLAG, 1, 1, Written::Alone), NOTHING);
    assert_eq!(send(&mut ledger.clone(), WORD, 0x47F, 0x47F, Written::Alone), NOTHING);

    ledger.record(FLAG, 1, Written::InOutput);
    values[FLAG] = 1;
    assert!(!ledger.clear_inherited(&mut values, |_| true), "its own bit stays");

    let mut odd = Ledger::new([ControlPoint { default: REMOTE | 1, ..point(WORD, Role::Word) }]);
    let mut values = [2];
    odd.clear_inherited(&mut values, |_| true);
    assert_eq!(values, [1]);
}

#[test]
fn a_reference_that_starts_the_motor_is_not_inherited() {
    let (ledger, mut values) = (&mut ledger(), [0, 0, 900]);
    ledger.note_start();
    ledger.clear_inherited(&mut values, |_| true);
    assert_eq!(values, [0; 3]);
}

#[test]
fn the_reset_bit_is_no_part_of_a_change() {
    let (change, reset, none) = (Change { raised: 2, lowered: 2 }, Control::RESET, Control::empty());
    let after =
        [(none, reset), (reset, none), (reset, reset)].map(|(before, after)| change.besides_reset(before, after));
    assert_eq!(after, [Change { raised: 1, lowered: 2 }, Change { raised: 2, lowered: 1 }, change]);
}

#[test]
fn wishes_and_conditions_follow_the_dcu_words() {
    let start = Control::START;
    let words = [start | Control::STOP, start | Control::RAMP_IN_0, start | Control::RUN_DISABLE, start];
    assert_eq!(words.map(Wish::of), [Wish::Stop, Wish::Halt, Wish::Halt, Wish::Run]);

    let obeying = Status::READY | Status::REQ_CTL;
    let cases = [
        (None, start, Condition::Absent),
        (Some(obeying), start, Condition::Obeying),
        (Some(obeying | Status::FAULT), start, Condition::Faulted),
        (Some(obeying | Status::PANEL_LOCAL), start, Condition::Elsewhere),
        (Some(Status::READY), start, Condition::Elsewhere),
        (Some(Status::READY), Control::FBLOCAL_CTL, Condition::Obeying),
        (Some(Status::REQ_CTL), start, Condition::NotReady),
    ];
    for (status, control, condition) in cases {
        assert_eq!(Condition::of(status, control), condition);
    }
}

fn with_own_words(control: Control, reference: i32) -> Command {
    let mut command = Command::new(control, reference, reference);
    command.own_words = Some(OwnWords::new(0, 1, reference));
    command
}

#[test]
fn each_gate_passes_a_stop_and_only_two_pass_a_start() {
    let (last, start) = (with_own_words(Control::START, 900), with_own_words(Control::START | Control::STPMODE_R, -5));
    let stop = with_own_words(Control::STOP | Control::STPMODE_EM, 7);
    let gates = [Gate::Open, Gate::Frozen, Gate::NoStart, Gate::Coast];
    let coast = Control::STOP | Control::STPMODE_C;
    assert_eq!(gates.map(Gate::passes_start), [true, true, false, false]);
    assert_eq!(gates.map(|gate| gate.apply(stop, last)), [stop, stop, stop, Command::new(coast, 7, 7)]);
    let stopped = |control| Command::new(control, -5, -5);
    assert_eq!(gates.map(|gate| gate.apply(start, last)), [start, last, stopped(Control::STOP), stopped(coast)]);
}

#[test]
fn a_frozen_gate_passes_halts_interlocks_and_resets() {
    let last = with_own_words(Control::START | Control::RAMP_HOLD, 900);
    let frozen = |bits, last| Gate::Frozen.apply(Command::new(Control::START | Control::REVERSE | bits, 1, 1), last);
    let halted = frozen(Control::RAMP_IN_0, last);
    assert_eq!(halted, Command::new(Control::START | Control::RAMP_IN_0, 900, 0));
    assert_eq!(frozen(Control::empty(), halted), halted);
    for bit in [Control::RUN_DISABLE, Control::RESET] {
        assert_eq!(frozen(bit, last), Command::new(last.control | bit, 900, 900));
    }
}

#[test]
fn what_was_sent_before_a_restart_is_no_change_after_it() {
    let (earlier, later) = (&mut ledger(), &mut ledger());
    earlier.record(FLAG, 1, Written::Alone);
    later.follow(earlier);
    assert_eq!(send(later, FLAG, 1, 1, Written::Alone), NOTHING);
    assert_eq!(send(later, WORD, 1, 1, Written::Alone).0, 1);
}

#[test]
fn a_plugin_that_inverts_the_masters_bit_keeps_meddling() {
    let ledger = &mut ledger();
    output(ledger, 0, 0);
    assert_eq!([output(ledger, 0, 1).2, output(ledger, 1, 0).2], [Meddling::Altered; 2]);
}

#[test]
fn a_plugin_cannot_make_an_edge_of_a_first_output() {
    let ledger = &mut ledger();
    output(ledger, 1, 1);
    ledger.forget();
    assert_eq!([output(ledger, 1, 0).2, output(ledger, 1, 1).2], [Meddling::Altered, Meddling::Restored]);
}
