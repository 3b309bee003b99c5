#include "expr/functions.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "base/lane_matrix.h"
#include "base/op.h"

namespace ipf {
namespace {

constexpr std::size_t kMostStored = 4000000, kOverhead = 32;  // in doubles
// A function is taken to bend over several of the states' scales, and a difference must span many
// of its roundings.
constexpr double kScalesToBend = 4, kRoundings = 200;

// Copies of one state, to be moved a little and evaluated in one call.
struct Stencil {
  Stencil(const double* state, const std::size_t states, const std::size_t points) : size(points) {
    for (std::size_t j = 0; j < states; ++j) values.insert(values.end(), size, state[j]);
  }
  double& at(const std::size_t point, const std::size_t j) { return values[point + j * size]; }

  std::size_t size;
  std::vector<double> values;
};

// At the edge of a function's domain only one side is defined.
double difference(const double below, const double centre, const double above, const double h) {
  if (!std::isfinite(below)) return (above - centre) / h;
  return std::isfinite(above) ? (above - below) / (2 * h) : (centre - below) / h;
}

bool all_finite(const double* state, const int count, const std::ptrdiff_t stride) {
  for (int j = 0; j < count; ++j) {
    if (!std::isfinite(state[j * stride])) return false;
  }
  return true;
}

}  // namespace

Functions::Functions(std::vector<Function> functions, Doubles scales)
    : functions_(std::move(functions)),
      scales_(std::move(scales)),
      known_(functions_.size()),
      rounding_(functions_.size()) {
  for (int f = 0; f < static_cast<int>(functions_.size()); ++f) {
    for (int k = 0; k < functions_[f].width; ++k) {
      owner_.push_back(f);
      place_.push_back(k);
    }
  }
}

bool Functions::has_dynamics() const {
  return std::any_of(functions_.begin(), functions_.end(),
                     [](const Function& f) { return f.moves; });
}

std::shared_ptr<Functions> Functions::with_dynamics(const Change& change) const {
  std::vector<Function> changed = functions_;
  for (int f = 0; f < static_cast<int>(changed.size()); ++f) {
    if (changed[f].moves) changed[f] = change(f, functions_[f]);
  }
  return std::make_shared<Functions>(std::move(changed), scales_);
}

void Functions::forget_dynamics() {
  for (std::size_t f = 0; f < functions_.size(); ++f) {
    if (functions_[f].moves) known_[f].clear();
  }
}

Functions::Doubles Functions::evaluate(const int function, const Occasion& when,
                                       const Doubles& points) const {
  if (std::this_thread::get_id() != thread_) throw std::logic_error("R was called from a thread");
  return functions_[function].values(when, points);
}

// For a derivative of this order, they balance the error of truncation, on each state's own scale,
// against that of rounding: of the state, or in the function if that is greater. The sum is rounded
// first, so that an increment is exactly the one taken.
Functions::Doubles Functions::increments(const int function, const double* state, const int order) {
  Doubles& measured = rounding_[function];
  if (measured.empty()) measured = functions_[function].measure_rounding();
  Doubles steps(state_count());
  double coarse = measured.at(0);
  for (int j = 0; j < state_count(); ++j) {
    const double size = std::fabs(state[j]);
    steps[j] = scales_[j] > 0 ? std::max(scales_[j], 1e-9 * size) : size > 0 ? size : 1;
    coarse = std::max(coarse, measured.at(1) * size / steps[j]);
  }
  const double power = 1.0 / (order + 2);
  const double least = std::max(kScalesToBend * std::pow(coarse, power), kRoundings * coarse);
  for (int j = 0; j < state_count(); ++j) {
    const double rounding = 2.2e-16 * std::max(std::fabs(state[j]) / steps[j], 1.0);
    steps[j] = (state[j] + steps[j] * std::max(std::pow(rounding, power), least)) - state[j];
  }
  return steps;
}

void Functions::find_slopes(const int function, const Occasion& when, const double* state,
                            Expansion& out) {
  const int states = state_count();
  if (const auto& given = functions_[function].jacobian) {
    out.slopes = given(when, {state, state + states});
    if (!out.slopes.empty()) return;
  }
  const Doubles h = increments(function, state, 1);
  Stencil stencil(state, states, std::size_t{2} * states);
  for (std::size_t j = 0; j < h.size(); ++j) {
    stencil.at(2 * j, j) -= h[j];
    stencil.at(2 * j + 1, j) += h[j];
  }
  const Doubles values = evaluate(function, when, stencil.values);
  for (std::size_t j = 0; j < h.size(); ++j) {
    for (std::size_t k = 0; k < out.values.size(); ++k) {
      const double* f = &values[k * stencil.size + 2 * j];
      out.slopes.push_back(difference(f[0], out.values[k], f[1], h[j]));
    }
  }
}

// For the pairs j <= i, in that order. One that reaches outside the domain is taken as 0.
void Functions::find_curvatures(const int function, const Occasion& when, const double* state,
                                Expansion& out) {
  const int states = state_count();
  const Doubles h = increments(function, state, 2);
  Stencil stencil(state, states, std::size_t{2} * states * (states + 1));
  Doubles areas;
  for (int i = 0; i < states; ++i) {
    for (int j = 0; j <= i; ++j) {
      for (int corner = 0; corner < 4; ++corner) {
        stencil.at(4 * areas.size() + corner, i) += corner < 2 ? h[i] : -h[i];
        stencil.at(4 * areas.size() + corner, j) += corner % 2 == 0 ? h[j] : -h[j];
      }
      areas.push_back(4 * h[i] * h[j]);
    }
  }
  const Doubles values = evaluate(function, when, stencil.values);
  for (std::size_t pair = 0; pair < areas.size(); ++pair) {
    for (int k = 0; k < functions_[function].width; ++k) {
      const double* f = &values[k * stencil.size + 4 * pair];
      const double curvature = ((f[0] - f[1]) - (f[2] - f[3])) / areas[pair];
      out.curvatures.push_back(std::isfinite(curvature) ? curvature : 0);
    }
  }
}

Functions::Expansion& Functions::expansion(const int function, const Occasion& when,
                                           const double* state) {
  if (stored_ > kMostStored) {
    for (auto& known : known_) known.clear();
    stored_ = 0;
  }
  key_ = when;
  if (!functions_[function].reads_time) key_[0] = 0;
  if (state != nullptr) key_.insert(key_.end(), state, state + state_count());
  Expansion& found = known_[function][key_];
  if (!found.values.empty()) return found;
  found.values = evaluate(
      function, when, state ? Doubles(state, state + state_count()) : Doubles(state_count(), kNaN));
  stored_ += kOverhead + key_.size() + found.values.size();
  return found;
}

// A state that is not finite never reaches a function.
void Functions::point(const std::vector<CallSlot>& calls, const Occasion& when, const double* state,
                      double* bank) {
  if (state != nullptr && !all_finite(state, state_count(), 1)) {
    for (const CallSlot& wanted : calls) bank[wanted.slot] = kNaN;
    return;
  }
  Expansion* local = nullptr;
  int function = -1;
  for (const auto& [call, slot] : calls) {
    if (local == nullptr || owner_[call.output] != function) {
      function = owner_[call.output];
      local = &expansion(function, when, state);
    }
    const std::size_t width = local->values.size(), k = place_[call.output];
    if (call.order() == 0) {
      bank[slot] = local->values[k];
    } else if (call.order() == 1) {
      if (local->slopes.empty()) {
        find_slopes(function, when, state, *local);
        stored_ += local->slopes.size();
      }
      bank[slot] = local->slopes[call.first * width + k];
    } else {
      if (local->curvatures.empty()) {
        find_curvatures(function, when, state, *local);
        stored_ += local->curvatures.size();
      }
      bank[slot] = local->curvatures[(call.first * (call.first + 1) / 2 + call.second) * width + k];
    }
  }
}

void Functions::block(const std::vector<CallSlot>& calls, const Occasion& when,
                      const double* states, double* bank, const int lanes) {
  std::vector<int> sound;
  for (int lane = 0; lane < lanes; ++lane) {
    if (all_finite(states + lane, state_count(), kBlockSize)) sound.push_back(lane);
  }
  int slots = 0, order = 0;
  for (const auto& [call, slot] : calls) {
    std::fill_n(row(bank, slot), lanes, kNaN);
    slots = std::max(slots, slot + 1);
    order = std::max(order, call.order());
  }
  Doubles points, values(slots);
  if (order > 0) {
    for (const int lane : sound) {
      points.clear();
      for (int j = 0; j < state_count(); ++j) points.push_back(row(states, j)[lane]);
      point(calls, when, points.data(), values.data());
      for (const CallSlot& wanted : calls) row(bank, wanted.slot)[lane] = values[wanted.slot];
    }
  } else if (!sound.empty()) {
    for (int j = 0; j < state_count(); ++j) {
      for (const int lane : sound) points.push_back(row(states, j)[lane]);
    }
    int function = -1;
    for (const auto& [call, slot] : calls) {
      if (owner_[call.output] != function) {
        function = owner_[call.output];
        values = evaluate(function, when, points);
      }
      const double* column = &values[place_[call.output] * sound.size()];
      for (const int lane : sound) row(bank, slot)[lane] = *column++;
    }
  }
  for (const CallSlot& wanted : calls) {
    double* filled = row(bank, wanted.slot);
    std::fill(filled + lanes, filled + padded(lanes), filled[0]);
  }
}

}  // namespace ipf
