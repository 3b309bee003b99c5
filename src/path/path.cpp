#include "path/path.h"

#include <array>

#include "base/kernels.h"

namespace ipf {

void Quadratic::subtract_from(double* out, const double* states, const double* centre, double* work,
                              const int lanes) const {
  const auto count = static_cast<int>(slope.size());
  for (int i = 0; i < count; ++i) shift_row(row(work, i), row(states, i), -centre[i], lanes);
  alignas(64) std::array<double, kBlockSize> factor, capped;
  double* decrease = greatest_decrease < kInf ? capped.data() : out;
  if (decrease != out) fill_row(decrease, 0, lanes);
  for (int i = 0; i < count; ++i) {
    kernels().combine(factor.data(), nullptr, 2 * slope[i], curvature.col(i).data(), work, count, 1,
                      lanes);
    kernels().add_products(decrease, -0.5, factor.data(), row(work, i), 1, lanes);
  }
  if (decrease == out) return shift_row(out, out, -constant, lanes);
  kernels().cap(decrease, greatest_decrease, lanes);
  const double one = 1;
  kernels().combine(out, out, -constant, &one, decrease, 1, 1, lanes);
}

void Quadratic::shift(const Vector& by) {
  const double before = slope.dot(by);
  for (Eigen::Index j = 0; j < by.size(); ++j) slope += curvature.col(j) * by[j];
  constant += (before + slope.dot(by)) / 2;
}

Quadratic CostToGo::at(const double* state) const {
  Quadratic moved = cost;
  moved.shift(ConstVectorView(state, centre.size()) - centre);
  return moved;
}

void Path::shape(const Problem& problem, const Window rows) {
  window = rows;
  offsets.assign(1, 0);
  for (int row = rows.first; row < rows.end; ++row) {
    offsets.push_back(offsets.back() + problem.schedule.length(row));
  }
  noise.setZero(problem.model.most_noises, length());
  states.resize(problem.model.state_count, length() + 1);
}

void Guide::shape(const Problem& problem) {
  slots.clear();
  std::size_t size = 0;
  const Schedule& schedule = problem.schedule;
  for (int k = schedule.first_segment[path.window.first];
       k < schedule.first_segment[path.window.end]; ++k) {
    const int noises = problem.model.noise_count(schedule.segments[k].kind);
    for (int index = 0; index < schedule.segments[k].step_count; ++index) {
      slots.push_back({size, noises});
      size += Feedback::size(problem.model.state_count, noises);
    }
  }
  store.resize(size);
  outlooks.resize(path.window.size());
}

}  // namespace ipf
