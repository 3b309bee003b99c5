#include "proposals/adaptive/defensive_mixture.h"

#include <array>
#include <cmath>

#include "smc/resample.h"

namespace ipf {
namespace {

using Row = std::array<double, kBlockSize>;

// A route knows the later data only around its own component. So its prediction falls off for
// particles that lie far beyond that, as in another well.
void taper(const Route& route, const double sds, const double* states, double* out,
           const int lanes) {
  const Eigen::ArrayXd variances = route.start.variances();
  for (Eigen::Index i = 0; i < variances.size(); ++i) {
    if (!(variances[i] > 0)) continue;
    const double centre = route.guide.path.states(i, 0), scale = 1 / std::sqrt(variances[i]),
                 reach = sds + std::fabs(centre - route.start.mean[i]) * scale;
    Row apart, fall;
    kernels().combine(apart.data(), row(states, i), -centre, nullptr, nullptr, 0, scale, lanes);
    fill_row(fall.data(), reach * reach / 2, lanes);
    kernels().add_products(fall.data(), -0.5, apart.data(), apart.data(), 1, lanes);
    kernels().cap(fall.data(), 0, lanes);
    add_row(out, 1, fall.data(), lanes);
  }
}

}  // namespace

void DefensiveMixture::prepare(const Cloud& cloud, const RowPlan& stage, const double cost,
                               const bool long_gap) {
  mixture_ = {};
  std::vector<const Route*> routes;
  const auto add = [&](const Guide& guide, const Route* route) {
    mixture_.guides.push_back(&guide);
    routes.push_back(route);
  };
  const bool adds_ways = stage.looks_ahead() && !stage.best().guide.log_scale.covers(0);
  for (const Way& way : stage.ways) {
    const bool faint = way.log_mass < stage.ways.front().log_mass - control_.negligible_mode();
    if (adds_ways && !faint && mixture_.size() < control_.most_modes) add(way.guide, nullptr);
  }
  for (const int route : stage.kept) add(stage.routes[route].guide, &stage.routes[route]);
  mixture_.defensive_share =
      (stage.is_only_chance ? 0.5 : control_.defensive_share) * stage.defensive_level;
  rehearse(cloud, routes, stage.starts.size() > 1, cost);
  share_out(cloud, stage);
  tune(cloud, stage, long_gap);
}

void DefensiveMixture::rehearse(const Cloud& cloud, const std::vector<const Route*>& routes,
                                const bool has_clusters, const double cost) {
  block_count_ = cloud.block_count();
  parts_.reserve(at(mixture_.size(), 0));
  workers_.for_each(block_count_, cost * mixture_.size(), [&](const int block, const int thread) {
    const int lanes = padded(cloud.lanes(block));
    for (int g = 0; g < mixture_.size(); ++g) {
      double* out = parts_[at(g, block)];
      steppers_[thread].rehearse(*mixture_.guides[g], cloud.rows(block), out, cloud.lanes(block));
      if (routes[g]) shift_row(out, out, routes[g]->log_gain, lanes);
      if (routes[g] && has_clusters && routes[g]->guide.path.cost_to_go) {
        taper(*routes[g], 2 * control_.cloud_radius, cloud.rows(block), out, lanes);
      }
      kernels().discard_undefined(out, lanes);
    }
  });
}

template <class Factor>
void DefensiveMixture::weigh(const Cloud& cloud, const Factor& factor) {
  weights_.shape(cloud.size);
  for (int block = 0; block < block_count_; ++block) {
    Row sum;
    const int lanes = padded(cloud.lanes(block));
    factor(block, sum.data(), lanes);
    add_row(sum.data(), 1, cloud.log_weight[block], lanes);
    weights_.exponentiate(block, sum.data());
  }
  weights_.finish();
}

// Guides go by the root of their mass, as a faint one may yet prove right. Those too faint to get
// any particles are dropped, as each costs every particle a density.
void DefensiveMixture::share_out(const Cloud& cloud, const RowPlan& stage) {
  constexpr double kNoMass = -1e300;
  const int count = mixture_.size();
  const auto modes = static_cast<int>(
      std::count_if(mixture_.guides.begin(), mixture_.guides.end(),
                    [](const Guide* guide) { return guide->path.cost_to_go == nullptr; }));
  Eigen::ArrayXd log_mass(count), share(count);
  for (int g = 0; g < count; ++g) {
    weigh(cloud, [&](const int block, double* out, const int lanes) {
      shift_row(out, parts_[at(g, block)], 0, lanes);
    });
    log_mass[g] = std::max(weights_.log_sum - cloud.weights.log_sum, kNoMass);
  }
  const auto divide = [&](const int first, const int size, const double total) {
    if (size == 0) return;
    const Eigen::ArrayXd logs = log_mass.segment(first, size);
    const Eigen::ArrayXd parts = ((logs - logs.maxCoeff()) / 2).exp();
    share.segment(first, size) = total * parts / parts.sum();
  };
  const double near = modes == count ? 1
                      : modes == 0   ? 0
                                     : 2 * control_.defensive_share * stage.defensive_level;
  divide(0, modes, near);
  divide(modes, count - modes, 1 - near);
  int kept = 0;
  for (int g = 0; g < count; ++g) {
    if (std::log(share[g]) < -control_.notable_mode) continue;
    for (int block = 0; block < block_count_; ++block) {
      shift_row(parts_[at(kept, block)], parts_[at(g, block)], std::log(share[g]) - log_mass[g],
                kBlockSize);
    }
    mixture_.guides[kept++] = mixture_.guides[g];
  }
  mixture_.guides.resize(kept);
}

// A throwaway block is drawn half by the dynamics. If b is the dynamics' density over that
// mixture's, the share s would give the weights the second moment
//   mean(w^2 / (s b + (1 - s) (2 - b))).
void DefensiveMixture::tune(const Cloud& cloud, const RowPlan& stage, const bool long_gap) {
  const double least = mixture_.defensive_share;
  mixture_.defensive_share = 0.5;
  weigh(cloud, [&](const int block, double* out, const int lanes) { predict(block, out, lanes); });
  Stream stream(cloud.seed, Purpose::tune, cloud.next_row);
  std::vector<int> ancestors(kBlockSize);
  draw_ancestors(
      Resampling::systematic, weights_, [&] { return stream.uniform(); }, workers_, ancestors);
  LaneMatrix states(cloud.state_count);
  cloud.gather(ancestors.data(), kBlockSize, states.data());
  Row log_weight{}, weight, unguided;
  Failures ignored;
  move({cloud.next_row,
        {states.data(), log_weight.data(), 0, kBlockSize},
        ancestors.data(),
        stream,
        ignored,
        0});
  const double* log_prediction = shares_[0][mixture_.size() + 1];
  add_row(log_weight.data(), -1, log_prediction, kBlockSize);
  if (stage.looks_ahead()) credit_outlook(stage, least, states, log_weight.data());
  const double sum = kernels().exponentiate(weight.data(), log_weight.data(), kBlockSize).sum;
  for (int i = 0; i < kBlockSize; ++i) {
    unguided[i] =
        std::min(2.0, std::exp(steppers_[0].log_bootstrap_ratio()[i] - log_prediction[i]));
  }
  if (!(sum > 0)) return;
  const auto moment_at = [&](const double share) {
    double moment = 0;
    for (int i = 0; i < kBlockSize; ++i) {
      if (weight[i] > 0)
        moment += weight[i] * weight[i] / (share * unguided[i] + (1 - share) * (2 - unguided[i]));
    }
    return kBlockSize * moment / (sum * sum);
  };
  double best = kInf;
  for (double share = least; share < 1 - least / 2; share += control_.defensive_share) {
    const double moment = moment_at(share);
    if (!(moment < best)) continue;
    best = moment;
    mixture_.defensive_share = share;
  }
  // A guide on the scale of logarithms costs little more than bootstrap draws.
  const bool is_ranked =
      cloud.state_count <= control_.most_ranked_states && !stage.best().guide.log_scale.covers(0);
  const double advantage = std::pow(control_.bootstrap_advantage, 1.0 / cloud.state_count);
  if (long_gap && is_ranked && moment_at(1) < advantage * (best - 1)) {
    best = moment_at(1);
    mixture_.guides.clear();
  }
  mixture_.tries = tries_for(best - 1, control_);
}

// A draw is worth its weight times the likelihood of the later data. The routes approximate that,
// and are believed as far as the next row's prediction will believe them.
void DefensiveMixture::credit_outlook(const RowPlan& stage, const double floor,
                                      const LaneMatrix& states, double* log_weight) {
  const auto outlook = [&stage](const double* at, double* out, double* work, const int lanes) {
    Row one;
    fill_row(out, -kInf, lanes);
    for (const int kept : stage.kept) {
      const Route& route = stage.routes[kept];
      const CostToGo& ahead = *route.guide.path.cost_to_go;
      fill_row(one.data(), route.log_gain, lanes);
      std::copy_n(at, ahead.centre.size() * kBlockSize, work);
      route.guide.log_scale.apply(ahead.centre.data(), work, lanes);
      ahead.cost.subtract_from(one.data(), work, ahead.centre.data(), work, lanes);
      const Path& path = route.guide.path;
      const double on_route =
          route.log_gain - ahead.at(path.states.col(path.length()).data()).constant;
      kernels().cap(one.data(), on_route + 1, lanes);
      log_add(out, one.data(), lanes);
    }
  };
  Row values, product, unused;
  LaneMatrix work(states.count());
  outlook(states.data(), values.data(), work.data(), kBlockSize);
  sum_rows(product.data(), log_weight, 1, values.data(), kBlockSize);
  kernels().discard_undefined(product.data(), kBlockSize);
  const auto log_total = [&](const double* logs) {
    const WeightSums sums = kernels().exponentiate(unused.data(), logs, kBlockSize);
    return sums.log_scale + std::log(sums.sum);
  };
  const double log_mean = log_total(product.data()) - log_total(log_weight);
  if (!std::isfinite(log_mean)) return;
  mixture_.tilt = [outlook, log_mean, floor](const double* at, double* out, double* spare,
                                             const int lanes) {
    Row least;
    outlook(at, out, spare, lanes);
    shift_row(out, out, -log_mean, lanes);
    kernels().discard_undefined(out, lanes);
    fill_row(least.data(), std::log(floor), lanes);
    log_add(out, least.data(), lanes);
  };
  mixture_.tilt(states.data(), values.data(), work.data(), kBlockSize);
  add_row(log_weight, 1, values.data(), kBlockSize);
}

void DefensiveMixture::predict(const int block, double* out, const int particles) const {
  const int lanes = padded(particles);
  const double share = mixture_.defensive_share;
  fill_row(out, std::log(share / (1 - share)), lanes);
  kernels().log_sum(out, out, parts_[block], at(1, 0) * kBlockSize, mixture_.size(), lanes);
  shift_row(out, out, std::log1p(-share), lanes);
}

// Each particle picks a component by that component's part in its ancestor's prediction.
void DefensiveMixture::move(const Move& move) {
  const int count = mixture_.size(), lanes = padded(move.block.lanes);
  if (count == 0) return steppers_[move.thread].move(move, mixture_, nullptr);
  const double guided = std::log1p(-mixture_.defensive_share);
  LaneMatrix& shares = shares_[move.thread];
  shares.reserve(count + 2);
  double* total = shares[count + 1];
  fill_row(shares[count], std::log(mixture_.defensive_share), lanes);

  for (int g = 0; g < count; ++g) {
    const double* parts = parts_[at(g, 0)];
    double* share = shares[g];
    for (int lane = 0; lane < move.block.lanes; ++lane)
      share[lane] = guided + parts[move.ancestors[lane]];
    std::fill(share + move.block.lanes, share + lanes, 0.0);
  }
  kernels().log_sum(total, shares[count], shares.data(), kBlockSize, count, lanes);
  for (int g = 0; g <= count; ++g) add_row(shares[g], -1, total, lanes);
  steppers_[move.thread].move(move, mixture_, shares.data());
}

}  // namespace ipf
