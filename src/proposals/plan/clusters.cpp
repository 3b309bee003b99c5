#include "proposals/plan/clusters.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/order.h"

namespace ipf {
namespace {

using Eigen::Index;
using Indices = std::vector<int>;

// Evenly spaced particles that are not lost. Two blocks give a variance to about 10%.
Indices choose_particles(const Cloud& cloud, const Control& control) {
  const int wanted = 2 * kBlockSize + control.points_per_state * cloud.state_count;
  Indices chosen;
  for (int stride = (cloud.size / wanted) | 1; chosen.empty(); stride = 1) {
    for (int i = 0; i < cloud.size; i += stride) {
      if (cloud.log_weight.data()[i] > -kInf) chosen.push_back(i);
    }
    if (stride == 1) break;
  }
  return chosen;
}

struct Cut {
  double gain = 0, at = 0;
  int state = 0;
};

// The cut in one state after which two Gaussians fit the positions best, and their gain in log
// density over one (Kittler and Illingworth 1986). Clones would make any value look like a cluster,
// so each variance has a floor, and only a few of them count: enough to part two lone values.
Cut best_cut(const Cloud& cloud, const Indices& members, const int state) {
  constexpr double kFloor = 0.01, kClonesCounted = 7;
  std::vector<double> values;
  const std::size_t stride = members.size() / (2 * kBlockSize) | 1;
  for (std::size_t k = 0; k < members.size(); k += stride)
    values.push_back(cloud.at(members[k], state));
  std::sort(values.begin(), values.end());
  const auto count = static_cast<double>(values.size());
  const double mean = std::accumulate(values.begin(), values.end(), 0.0) / count;
  double total = 0, sum = 0, squares = 0, least = 1;
  for (const double value : values) total += (value - mean) * (value - mean);
  Cut best{0, 0, state};
  double pairs = count;  // of equal values
  for (std::size_t k = 1, run = 0; k < values.size(); ++k) {
    run = values[k] == values[k - 1] ? run + 1 : 0;
    pairs += 2 * static_cast<double>(run);
  }
  const double evidence = count * std::min(1.0, kClonesCounted * count / pairs);
  for (std::size_t k = 1; k < values.size() && total > 0; ++k) {
    sum += values[k - 1] - mean;
    squares += (values[k - 1] - mean) * (values[k - 1] - mean);
    if (values[k] == values[k - 1]) continue;
    const auto cost = [&](const double size, const double own) {
      const double share = size / count, variance = (own - sum * sum / size) / (share * total);
      return share * std::log((variance + kFloor) / (share * share)) / 2;
    };
    const double both = cost(static_cast<double>(k), squares) +
                        cost(count - static_cast<double>(k), total - squares);
    if (both < least) best = {-(least = both) * evidence, values[k], state};
  }
  return best;
}

std::vector<Indices> split(const Cloud& cloud, const int most, const Control& control) {
  std::vector<Indices> groups{choose_particles(cloud, control)};
  for (std::size_t k = 0; k < groups.size() && static_cast<int>(groups.size()) < most;) {
    Cut best;
    for (int state = 0; state < cloud.state_count; ++state) {
      const Cut cut = best_cut(cloud, groups[k], state);
      if (cut.gain > best.gain) best = cut;
    }
    if (best.gain < control.negligible_mode()) {
      ++k;
      continue;
    }
    const auto middle = std::stable_partition(groups[k].begin(), groups[k].end(), [&](const int i) {
      return cloud.at(i, best.state) < best.at;
    });
    Indices upper(middle, groups[k].end());
    groups[k].erase(middle, groups[k].end());
    groups.push_back(std::move(upper));
  }
  return groups;
}

Component fit_cluster(const Cloud& cloud, const Indices& members, const Control& control) {
  const auto count = static_cast<Index>(members.size());
  const int states = cloud.state_count;
  Eigen::ArrayXd logs(count), weight(count);
  Matrix points(states, count);
  for (Index k = 0; k < count; ++k) {
    logs[k] = cloud.log_weight.data()[members[k]];
    for (int i = 0; i < states; ++i) points(i, k) = cloud.at(members[k], i);
  }
  const double largest = logs.maxCoeff();
  logs -= largest;
  const double enough =
      std::min<double>(control.points_per_state * states, static_cast<double>(count) / 2);
  for (double power = 1;; power = power < 1e-3 ? 0 : power / 2) {
    weight = (power * logs).exp();
    weight /= weight.sum();
    if (power == 0 || enough * weight.square().sum() <= 1) break;
  }

  // Measuring from an origin among them keeps equal states exactly equal.
  const Vector origin = points.col(0);
  points.colwise() -= origin;
  const Vector shift = points.lazyProduct(weight.matrix());
  for (Index k = 0; k < count; ++k) points.col(k) = (points.col(k) - shift) * std::sqrt(weight[k]);
  Matrix covariance = Matrix::Zero(states, states);
  add_outer(view(covariance), const_view(points), 1);
  return {{origin + shift, covariance}, largest + std::log(logs.exp().sum())};
}

}  // namespace

std::vector<Component> find_clusters(const Cloud& cloud, const int most, const Control& control) {
  if (cloud.next_row == 0) return {{Gaussian(Vector::Zero(cloud.state_count))}};
  std::vector<Component> clusters;
  for (const Indices& members : split(cloud, most, control)) {
    clusters.push_back(fit_cluster(cloud, members, control));
  }
  sort_falling(clusters, [](const Component& cluster) { return cluster.log_mass; });
  return clusters;
}

Gaussian pool(const std::vector<Component>& components) {
  Gaussian all = components.front().state;
  double mass = 1;
  for (std::size_t k = 1; k < components.size(); ++k) {
    const double added = std::exp(components[k].log_mass - components.front().log_mass);
    all.merge(components[k].state, added / (mass += added));
  }
  return all;
}

}  // namespace ipf
