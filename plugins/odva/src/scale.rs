//! The SpeedScale and TorqueScale attributes: one count is 2 to the power of minus the scale, in rpm or Nm.

use driveport_sdk::{NewtonMetres, Percent, Rpm, Scalar};

#[derive(Clone, Copy, Debug)]
pub struct Scale(pub i8);

impl Scale {
    fn unit(self) -> f64 {
        // This is 2 to a power, written as the exponent of an IEEE 754 double.
        f64::from_bits(((1023 - i64::from(self.0)) as u64) << 52)
    }

    pub fn speed(self, counts: i16) -> Rpm {
        Rpm(f64::from(counts) * self.unit())
    }

    pub fn speed_counts(self, speed: Rpm) -> i16 {
        i16::rounded(speed.0 / self.unit())
    }

    /// Without the motor's nominal torque there is no way to convert, and no torque is the safe answer.
    pub fn torque(self, counts: i16, nominal: Option<NewtonMetres>) -> Percent {
        Percent(nominal.map_or(0.0, |nominal| 100.0 * f64::from(counts) * self.unit() / nominal.0))
    }

    pub fn torque_counts(self, torque: Percent, nominal: Option<NewtonMetres>) -> i16 {
        nominal.map_or(0, |nominal| i16::rounded(torque.0 * nominal.0 / (100.0 * self.unit())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    // The worked examples of the FENA-01 manual. Its scalar ones need a drive, and are in the end-to-end tests.

    #[test]
    fn a_reference_of_900_at_half_an_rpm_is_450_rpm() {
        assert_eq!(Scale(1).speed(900), Rpm(450.0));
        assert_eq!(Scale(1).speed_counts(Rpm(450.0)), 900);
    }

    #[test]
    fn a_reference_of_500_nm_is_half_of_1000_nm() {
        let nominal = Some(NewtonMetres(1000.0));
        assert_eq!(Scale(0).torque(500, nominal), Percent(50.0));
        assert_eq!(Scale(0).torque_counts(Percent(50.0), nominal), 500);
    }

    #[test]
    fn the_ends_of_the_scaling_table() {
        assert_eq!(Scale(-5).speed(1), Rpm(32.0));
        assert_eq!(Scale(5).speed(1), Rpm(0.03125));
    }

    #[test]
    fn actual_values_saturate() {
        assert_eq!(Scale(5).speed_counts(Rpm(1500.0)), i16::MAX);
        assert_eq!(Scale(5).speed_counts(Rpm(-1500.0)), i16::MIN);
    }
}
