#include "methods/smoother/junction.h"

#include <cmath>
#include <utility>

namespace ipf {

Junction::Junction(Bridge planned, const int particles, const int paths, const int states)
    : bridge(std::move(planned)),
      ends(states, paths),
      densities(Vector::Constant(paths, kNaN)),
      centres_(bridge.pin_count(), particles),
      inverses_(bridge.pin_count() * bridge.pin_count(), particles),
      log_dets_(particles) {}

void Junction::forecast(const int particle, const double* start, Shooter& shooter) {
  const Vector quiet = Vector::Zero(bridge.directions.cols());
  shooter.trace(bridge, start, quiet);
  shooter.differentiate(bridge, quiet);
  const Vector end = shooter.end();
  for (int j = 0; j < bridge.pin_count(); ++j) centres_(j, particle) = end[bridge.pinned[j]];
  log_dets_[particle] = -shooter.invert_pins(bridge, inverses_.col(particle).data());
}

void Junction::keep_end(const int path, const double* start, const Vector& noise,
                        Shooter& shooter) {
  shooter.trace(bridge, start, noise);
  ends.col(path) = shooter.end();
}

double Junction::rough_density(const int particle, const int path) const {
  constexpr double kFreedom = 8;
  const int pins = bridge.pin_count();
  double squares = 0;
  for (int i = 0; i < pins; ++i) {
    double pin = 0;
    for (int j = 0; j < pins; ++j) {
      pin += inverses_(i + j * pins, particle) *
             (ends(bridge.pinned[j], path) - centres_(j, particle));
    }
    squares += pin * pin;
  }
  return log_dets_[particle] - (kFreedom + pins) / 2 * std::log(kFreedom + squares);
}

}  // namespace ipf
