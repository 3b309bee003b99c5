#include "expr/functions.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "base/lane_matrix.h"
#include "base/op.h"

namespace ipf {
namespace {

// The cube and fourth roots of the machine's precision, which balance truncation and rounding.
constexpr double kSlopeStep = 6e-6, kCurvatureStep = 1.2e-4;
constexpr std::size_t kMostStored = 4000000, kOverhead = 32;  // in doubles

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
    : functions_(std::move(functions)), scales_(std::move(scales)) {
  // A diffuse start says nothing about the scale on which a function bends.
  for (double& scale : scales_) scale = scale > 0 ? std::min(scale, 1.0) : 1;
  for (int f = 0; f < static_cast<int>(functions_.size()); ++f) {
    for (int k = 0; k < functions_[f].width; ++k) {
      owner_.push_back(f);
      place_.push_back(k);
    }
  }
}

Functions::Doubles Functions::evaluate(const int function, const double time,
                                       const Doubles& points) const {
  if (std::this_thread::get_id() != thread_) throw std::logic_error("R was called from a thread");
  return functions_[function].values(time, points);
}

// The sum is rounded first, so that the increment is exactly the one taken.
double Functions::increment(const double* state, const int j, const double relative) const {
  return (state[j] + relative * std::max(std::fabs(state[j]), scales_[j])) - state[j];
}

// The slopes come with the value, as they are nearly always wanted and add no call.
void Functions::find_slopes(const int function, const double time, const double* state,
                            Expansion& out) const {
  const int states = state_count();
  Stencil stencil(state, states, 1 + 2 * states);
  for (int j = 0; j < states; ++j) {
    stencil.at(1 + 2 * j, j) -= increment(state, j, kSlopeStep);
    stencil.at(2 + 2 * j, j) += increment(state, j, kSlopeStep);
  }
  const Doubles values = evaluate(function, time, stencil.values);
  const int width = functions_[function].width;
  for (int k = 0; k < width; ++k) out.values.push_back(values[k * stencil.size]);
  for (int j = 0; j < states; ++j) {
    const double h = increment(state, j, kSlopeStep);
    for (int k = 0; k < width; ++k) {
      const double* f = &values[k * stencil.size];
      out.slopes.push_back(difference(f[1 + 2 * j], f[0], f[2 + 2 * j], h));
    }
  }
}

// For the pairs j <= i, in that order. One that reaches outside the domain is taken as 0.
void Functions::find_curvatures(const int function, const double time, const double* state,
                                Expansion& out) const {
  const int states = state_count();
  Stencil stencil(state, states, std::size_t{2} * states * (states + 1));
  Doubles areas;
  for (int i = 0; i < states; ++i) {
    for (int j = 0; j <= i; ++j) {
      const double h = increment(state, i, kCurvatureStep), l = increment(state, j, kCurvatureStep);
      for (int corner = 0; corner < 4; ++corner) {
        stencil.at(4 * areas.size() + corner, i) += corner < 2 ? h : -h;
        stencil.at(4 * areas.size() + corner, j) += corner % 2 == 0 ? l : -l;
      }
      areas.push_back(4 * h * l);
    }
  }
  const Doubles values = evaluate(function, time, stencil.values);
  for (std::size_t pair = 0; pair < areas.size(); ++pair) {
    for (int k = 0; k < functions_[function].width; ++k) {
      const double* f = &values[k * stencil.size + 4 * pair];
      const double curvature = ((f[0] - f[1]) - (f[2] - f[3])) / areas[pair];
      out.curvatures.push_back(std::isfinite(curvature) ? curvature : 0);
    }
  }
}

Functions::Expansion& Functions::expansion(const int function, const double time,
                                           const double* state) {
  if (stored_ > kMostStored) {
    known_.clear();
    stored_ = 0;
  }
  key_ = {static_cast<double>(function), functions_[function].reads_time ? time : 0};
  if (state != nullptr) key_.insert(key_.end(), state, state + state_count());
  Expansion& found = known_[key_];
  if (!found.values.empty()) return found;
  if (state == nullptr) {
    found.values = evaluate(function, time, Doubles(state_count(), kNaN));
  } else if (functions_[function].jacobian) {
    found.values = evaluate(function, time, {state, state + state_count()});
  } else {
    find_slopes(function, time, state, found);
  }
  stored_ += kOverhead + key_.size() + found.values.size() + found.slopes.size();
  return found;
}

// A state that is not finite never reaches a function.
void Functions::point(const std::vector<CallSlot>& calls, const double time, const double* state,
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
      local = &expansion(function, time, state);
    }
    const std::size_t width = local->values.size(), k = place_[call.output];
    if (call.order() == 0) {
      bank[slot] = local->values[k];
    } else if (call.order() == 1) {
      if (local->slopes.empty()) {
        local->slopes = functions_[function].jacobian(time, {state, state + state_count()});
        stored_ += local->slopes.size();
      }
      bank[slot] = local->slopes[call.first * width + k];
    } else {
      if (local->curvatures.empty()) {
        find_curvatures(function, time, state, *local);
        stored_ += local->curvatures.size();
      }
      bank[slot] = local->curvatures[(call.first * (call.first + 1) / 2 + call.second) * width + k];
    }
  }
}

void Functions::block(const std::vector<CallSlot>& calls, const double time, const double* states,
                      double* bank, const int lanes) {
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
      point(calls, time, points.data(), values.data());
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
        values = evaluate(function, time, points);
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
