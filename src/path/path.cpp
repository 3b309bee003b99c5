#include "path/path.h"

namespace ipf {

Quadratic Terminal::at(const double* state) const {
  const Vector deviation = ConstVectorView(state, centre.size()) - centre;
  Quadratic moved = cost;
  for (Eigen::Index j = 0; j < centre.size(); ++j) {
    moved.slope += cost.curvature.col(j) * deviation[j];
  }
  moved.constant += (cost.slope + moved.slope).dot(deviation) / 2;
  return moved;
}

void Path::shape(const Problem& problem, const Window rows) {
  window = rows;
  offsets.assign(1, 0);
  for (int row = rows.first; row < rows.end; ++row) {
    offsets.push_back(offsets.back() + problem.timeline.length(row));
  }
  noise.setZero(problem.model.most_noises, length());
  states.resize(problem.model.state_count, length() + 1);
}

void Guide::shape(const Model& model) {
  state_count = model.state_count;
  later_noises = model.noise_count(kEulerStep);
  first_noises = path.window.first == 0 ? model.noise_count(kInitialStep) : later_noises;
  store.resize(start_of(path.length()));
  outlooks.resize(path.window.size());
  terminals.resize(path.window.size() - 1);
}

}  // namespace ipf
