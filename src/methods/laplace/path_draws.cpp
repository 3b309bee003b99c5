#include "methods/laplace/path_draws.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace ipf {
namespace {

// One pair in so many draws the random effects this much wider, since their posterior often has a
// heavier tail than its Gaussian (Hesterberg 1995).
constexpr int kWidePeriod = 4;
constexpr double kWidening = 3;

// Those of each batch that take each step together. More would leave the cache.
constexpr int kPairsAtOnce = 4;

// The reference draws of one batch. Those of the initial step, where the random effects are, follow
// a randomly shifted Kronecker sequence, and the rest are independent.
class ReferenceDraws {
 public:
  ReferenceDraws(const Problem& problem, const int count, const Seed seed, const int batch)
      : stream_(seed, Purpose::estimate, batch),
        initial_count_(std::min(problem.model.noise_count(kInitialStep), kBlockSize)),
        widens_(problem.model.has_unknown_constant),
        count_(count) {
    normals_.reserve(count_ / kBlockSize + 1);
    double ratio = 2;  // tends to the root of x^(d + 1) = x + 1, which is golden for d = 1
    for (int k = 0; k < 30; ++k) ratio = std::pow(1 + ratio, 1.0 / (initial_count_ + 1));
    for (int j = 0; j < initial_count_; ++j) {
      strides_.push_back(std::pow(ratio, -(j + 1)));
      for (std::vector<double>& shifts : shifts_) shifts.push_back(stream_.uniform());
    }
  }

  // Draws the next, and gives the standard normal density there over that of its mixture.
  double advance() {
    const bool is_wide = widens_ && drawn_ % kWidePeriod == kWidePeriod - 1;
    const int place = !widens_ ? drawn_ : is_wide ? wide_count_++ : drawn_ - wide_count_;
    ++drawn_;
    stream_.normals(normals_.data(), static_cast<int>(normals_.count()), kBlockSize);
    fill_row(initial_.data(), 0.5, kBlockSize);
    for (int j = 0; j < initial_count_; ++j) {
      const double uniform = std::fmod(shifts_[is_wide][j] + place * strides_[j], 1);
      initial_[0][j] = std::max(uniform, 1e-16);
    }
    kernels().normal_quantiles(initial_.data(), padded(initial_count_));
    VectorView initial(normals_.data(), initial_count_);
    initial = ConstVectorView(initial_.data(), initial_count_) * (is_wide ? kWidening : 1);
    if (!widens_) return 1;
    const double log_wide = initial.squaredNorm() * (1 - 1 / (kWidening * kWidening)) / 2 -
                            initial_count_ * std::log(kWidening);
    return kWidePeriod / (kWidePeriod - 1 + std::exp(log_wide));
  }

  ConstVectorView normals() const { return {normals_.data(), count_}; }

 private:
  Stream stream_;
  const int initial_count_;
  const bool widens_;
  const int count_;
  int drawn_ = 0, wide_count_ = 0;
  LaneMatrix normals_, initial_{1};
  std::vector<double> strides_;
  std::array<std::vector<double>, 2> shifts_;  // of the plain draws, and of the wide
};

}  // namespace

// Of one lane's states in the bank, by the quadratic that its set has at the end of a block.
double LaneSolver::cost_ahead(const int block, const int lane) {
  const auto in = [&](const LaneStore& store, const std::size_t row) {
    return store.values[row * store.width + lane % set_count_];
  };
  const auto deviation = [&](const int i) {
    return banks_[at_.state + i][lane] - in(guide_.path, path_row(block_ends_[block]) + i);
  };
  const std::size_t first = static_cast<std::size_t>(block) * at_.decrement;
  double cost = 0;
  for (int i = 0; i < at_.states; ++i) {
    double slope = in(ahead_, first + i);
    for (int j = 0; j <= i; ++j) {
      slope += in(ahead_, first + at_.curvature + LaneLayout::packed(i, j)) * deviation(j) *
               (i == j ? 0.5 : 1);
    }
    cost += slope * deviation(i);
  }
  return cost;
}

// A pass has as many paths as fill the lanes. All the passes take a step before any takes the next,
// so its guide and its terms are made once.
Eigen::ArrayXXd LaneSolver::log_weights(const Matrix& normals) {
  const int paths = static_cast<int>(normals.cols()), most = kBlockSize / set_count_,
            passes = (paths + most - 1) / most, copies = (paths + passes - 1) / passes;
  fill_lanes(copies);
  const std::ptrdiff_t size = std::ptrdiff_t{at_.cost + 1} * lanes(),
                       first = std::ptrdiff_t{at_.state} * lanes();
  Eigen::ArrayXXd result(paths * set_count_, block_count());
  drawn_.reserve(passes * size / kBlockSize + 1);
  std::fill_n(drawn_.data(), passes * size, 0);
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(paths);
  int block = 0, used = 0;
  for (std::size_t position = 0; position < moves_.size(); ++position) {
    const Move& move = moves_[position];
    const int noises = problem_->model.noise_count(move.kind);
    const bool ends_block = position + 1 == block_ends_[block];
    load_guide(guide_, position);
    if (noises > 0) {
      squares += normals.middleRows(used, noises).colwise().squaredNorm().array().transpose();
    }
    for (int path = 0; path < paths; path += copies) {
      const int count = std::min(copies, paths - path);
      double* own = drawn_.data() + path / copies * size;
      const auto take_up = [&] { std::copy_n(own + first, size - first, banks_[at_.state]); };
      take_up();
      for (int j = 0; j < noises; ++j) {
        for (int k = 0; k < count; ++k) {
          std::fill_n(banks_[at_.draw + j] + k * set_count_, set_count_,
                      normals(used + j, path + k));
        }
      }
      steps_[move.kind].draw.run(move.inputs, move.length_index, sets_, banks_, own);
      if (!move.ends_row) continue;
      take_up();
      observe(move);
      std::copy_n(banks_[at_.cost], lanes(), own + size - lanes());
      if (!ends_block) continue;
      const Lanes cost = finite_cost();
      for (int lane = 0; lane < count * set_count_; ++lane) {
        result(path * set_count_ + lane, block) =
            squares[path + lane / set_count_] / 2 - cost[lane] -
            (position + 1 < moves_.size() ? cost_ahead(block, lane) : log_det_[lane % set_count_]);
      }
    }
    used += noises;
    block += ends_block;
    if (position * passes % kStepsBetweenPolls == 0) poll_();
  }
  fill_lanes(1);
  return result;
}

// A window is two blocks that follow one another, or the block that two such pairs share. The
// likelihood is the product of the pairs' mean weights over that of the shared blocks', which is
// exact if blocks further apart are independent. Dividing by the mixture's own weights makes the
// estimate exact wherever the approximation is.
PathDraws draw_paths(LaneSolver& solver, const Problem& problem, const int pairs, const Seed seed) {
  using Array = Eigen::ArrayXXd;
  const int blocks = solver.block_count(), spans = std::max(blocks - 1, 1), shared = spans - 1;
  int unknowns = 0;
  for (int row = 0; row < problem.schedule.row_count(); ++row) unknowns += problem.unknowns(row);
  const Array at_mode = solver.log_weights(Matrix::Zero(unknowns, 1));
  const Eigen::Index sets = at_mode.rows();
  std::vector<Array> sums(kDrawBatches, Array::Zero(sets, spans + shared));
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(spans), counts = Eigen::ArrayXd::Zero(kDrawBatches);
  std::vector<ReferenceDraws> draws;
  for (int batch = 0; batch < kDrawBatches; ++batch)
    draws.emplace_back(problem, unknowns, seed, batch);
  Array so_far = Array::Zero(sets, blocks + 1), weights(sets, spans + shared);
  for (int done = 0; done < pairs; done += kPairsAtOnce) {
    const int each = 2 * std::min(pairs - done, kPairsAtOnce);
    Matrix normals(unknowns, each * kDrawBatches);
    Vector shares(normals.cols());
    for (Eigen::Index k = 0; k < normals.cols(); k += 2) {
      ReferenceDraws& own = draws[k / each];
      shares[k] = shares[k + 1] = own.advance();
      normals.middleCols(k, 2) << own.normals(), -own.normals();
    }
    const Array log_weights = solver.log_weights(normals);
    for (Eigen::Index k = 0; k < normals.cols(); ++k) {
      so_far.rightCols(blocks) = log_weights.middleRows(k * sets, sets) - at_mode;
      weights << so_far.rightCols(spans) - so_far.leftCols(spans),
          so_far.middleCols(std::min(2, blocks), shared) - so_far.middleCols(1, shared);
      weights = weights.isNaN().select(0, shares[k] * weights.exp());
      sums[k / each] += weights;
      counts[k / each] += shares[k];
      squares += weights.row(0).head(spans).square().transpose();
    }
  }
  const auto estimate = [&](const Array& sum, const double count) -> Vector {
    const Array logs = (sum / count).log();
    return at_mode.col(blocks - 1) + logs.leftCols(spans).rowwise().sum() -
           logs.rightCols(shared).rowwise().sum();
  };
  const Array total = std::accumulate(sums.begin() + 1, sums.end(), sums.front());
  const Eigen::ArrayXd sizes = total.row(0).head(spans).square().transpose() / squares;
  PathDraws result{Matrix(sets, 1 + kDrawBatches), sizes.isFinite().select(sizes, 0).mean()};
  result.log_liks.col(0) = estimate(total, counts.sum());
  for (int k = 0; k < kDrawBatches; ++k) {
    result.log_liks.col(1 + k) = estimate(total - sums[k], counts.sum() - counts[k]);
  }
  return result;
}

}  // namespace ipf
