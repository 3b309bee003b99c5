#include "sampling/sampler.h"

#include "sampling/shape_check.h"

namespace ipf {

SampleCounts draw_sample(Map& map, Density& target, const Seed seed, const SampleColumns& out,
                         Workers& workers) {
  const int size = target.size(), references = size + map.extra_references();
  LaneMatrix normals(references);
  Vector reference(references), position(size);
  SampleCounts counts;
  for (std::ptrdiff_t first = 0; first < out.length; first += kBlockSize) {
    Stream(seed, Purpose::move, 0, first / kBlockSize)
        .normals(normals.data(), references, kBlockSize);
    workers.set_progress(static_cast<double>(first) / static_cast<double>(out.length));
    workers.poll();
    Matrix positions(size, std::min<std::ptrdiff_t>(kBlockSize, out.length - first));
    double* log_weight = out.log_weight + first;
    for (Eigen::Index lane = 0; lane < positions.cols(); ++lane) {
      for (int j = 0; j < references; ++j) reference[j] = normals[j][lane];
      const Draw draw = map.draw(reference, position);
      counts.unsolved += draw.solved ? 0 : 1;
      for (int j = 0; j < size; ++j) out.variables[j][first + lane] = position[j];
      positions.col(lane) = position;
      log_weight[lane] = draw.log_density;
    }
    for (const double value : target.evaluate_all(positions)) {
      counts.undefined += value > -kInf ? 0 : 1;
      *log_weight = -or_infinite(value + *log_weight);
      ++log_weight;
    }
  }
  return counts;
}

double share_out_of_reach(Density& target, Density& substitute, Stream& stream) {
  constexpr int kPoints = 4000;
  ShapeCheck wanted(target, kForManyDraws), offered(substitute, kForManyDraws);
  if (!wanted.run(stream).usable || !wanted.separable() || !offered.run(stream).usable) return 0;
  const double highest = offered.lowest_value() + reach_in(1) * reach_in(1) / 2;
  int most_missed = 0;
  for (int axis = 0; axis < target.size(); ++axis) {
    Vector x = offered.minimum();
    int missed = 0;
    for (int k = 0; k < kPoints; ++k) {
      x[axis] = wanted.profile(axis).quantile((k + 0.5) / kPoints).at;
      missed += substitute.value(x) > highest ? 1 : 0;
    }
    Workers::poll_current();
    most_missed = std::max(most_missed, missed);
  }
  return static_cast<double>(most_missed) / kPoints;
}

std::vector<double> equal_mass_breaks(Density& density, const double scale, const int bins) {
  Effort effort = kForManyDraws;
  effort.tolerance = 1e-6;
  Vector centre;
  density.start(centre);
  Profile profile;
  profile.build(density, centre, 0, scale, effort);
  if (!profile.has_mass() || !profile.integrable()) return {};
  std::vector<double> breaks{-kInf};
  for (int k = 1; k < bins; ++k) breaks.push_back(profile.quantile(1.0 * k / bins).at);
  breaks.push_back(kInf);
  return breaks;
}

}  // namespace ipf
