#include "proposals/plan/stand_in.h"

#include <algorithm>

#include "path/feedback.h"

namespace ipf {
namespace {

// They are never less than rounding leaves.
Eigen::ArrayXd member_variances(const Eigen::ArrayXXd& members) {
  const Eigen::ArrayXd mean = members.rowwise().mean();
  return (members.colwise() - mean).square().rowwise().mean() + 1e-20 * mean.square() + 1e-300;
}

// The directions that have a notable share of some state's variance.
int notable_rank(const Gaussian& spread) {
  constexpr double kLeastShare = 1e-4;
  const Gaussian pivoted(spread.mean, product(spread.root, spread.root.transpose()));
  const Eigen::ArrayXd variances = pivoted.variances();
  int rank = 0;
  for (int j = 0; j < pivoted.rank(); ++j) {
    const int state = pivoted.pivots[j];
    rank += pivoted.root(state, j) * pivoted.root(state, j) > kLeastShare * variances[state];
  }
  return rank;
}

// Takes out the mean of each row, scales it to length 1 unless it is then 0 but for rounding, and
// returns the lengths.
Eigen::ArrayXd standardise_rows(Matrix& rows) {
  const Eigen::ArrayXd sizes = rows.rowwise().norm();
  rows.colwise() -= rows.rowwise().mean().eval();
  const Eigen::ArrayXd lengths = rows.rowwise().norm();
  const Eigen::ArrayXd kept = (lengths > 1e-14 * sizes).select(lengths, kInf);
  rows.array().colwise() /= kept;
  return kept;
}

}  // namespace

StandIns::StandIns(const Problem& problem, Workers& workers)
    : notable_surprise_(problem.control.notable_surprise),
      control_(problem.control),
      parameters_(problem.parameters.with_dynamics(
          [this](const int number, const Function& own) { return intercept(number, own); })),
      problem_{problem.model, parameters_, problem.schedule, control_},
      stepper_(problem_, workers),
      solver_(problem_, [&workers] { workers.poll(); }) {}

Function StandIns::intercept(const int number, Function function) {
  const Eigen::Index width = function.width;
  function.reads_time = true;
  function.values = [this, number, width, own = function.values](const Occasion& when,
                                                                 const Doubles& points) {
    const Eigen::Index states = parameters_.functions->state_count(),
                       count = static_cast<Eigen::Index>(points.size()) / states;
    const ConstMatrixView at(points.data(), count, states);
    const auto line = lines_.find({number, when});
    if (line != lines_.end()) {
      const Matrix values =
          product(at, line->second.slopes.transpose()).rowwise() + line->second.offset.transpose();
      return Doubles(values.data(), values.data() + values.size());
    }
    Doubles values = own(when, points);
    if (!is_sampling_) return values;
    Evaluations& sample =
        samples_.try_emplace({number, when}, Evaluations{Matrix(states, 0), Matrix(width, 0)})
            .first->second;
    sample = {beside(sample.states, at.transpose()),
              beside(sample.values, ConstMatrixView(values.data(), count, width).transpose())};
    return values;
  };
  function.jacobian = [this, number, own = function.jacobian](const Occasion& when,
                                                              const Doubles& point) {
    const auto line = lines_.find({number, when});
    if (line == lines_.end()) return own ? own(when, point) : Doubles();
    const Matrix& slopes = line->second.slopes;
    return Doubles(slopes.data(), slopes.data() + slopes.size());
  };
  return function;
}

// In standard units, with the ridge that a first fit's residuals imply for slopes of about 1.
// Without it, a direction in which the members hardly differ would get a vast slope.
StandIns::Line StandIns::regress(Evaluations sample) {
  constexpr double kLeastRidge = 1e-12;
  const Vector centre = sample.states.rowwise().mean(), mean = sample.values.rowwise().mean();
  const Eigen::ArrayXd from = standardise_rows(sample.states), to = standardise_rows(sample.values);
  const Matrix flipped = sample.states.transpose();
  const Matrix normal = product(sample.states, flipped), cross = product(sample.values, flipped);
  Matrix slopes;
  double ridge = kLeastRidge;
  for (int pass = 0; pass < 2; ++pass) {
    Matrix lower = normal + ridge * Matrix::Identity(normal.rows(), normal.cols());
    Matrix solved = cross.transpose();
    if (!cholesky(view(lower))) solved.fill(kNaN);
    for (Eigen::Index k = 0; k < solved.cols(); ++k)
      solve_both(const_view(lower), solved.col(k).data());
    slopes = solved.transpose();
    ridge += (sample.values - product(slopes, sample.states)).cwiseAbs2().mean();
  }
  slopes = (to < kInf).select(to, 0).matrix().asDiagonal() * slopes *
           from.inverse().matrix().asDiagonal();
  return {mean - slopes.lazyProduct(centre), slopes};
}

// Where the members end, or NaN if any is lost. They are mirrored pairs, so that curvature stays
// out of the slopes. With a guide they are spread about its path, and as its start is.
Eigen::ArrayXXd StandIns::run(const int row, const Gaussian& start, const Guide* guide) {
  const int count = surveys_.at(row).member_count;
  Stream stream = surveys_.at(row).stream;
  const Model& model = problem_.model;
  Matrix root = start.root;
  if (guide != nullptr) solve_on_right(const_view(guide->start_lower), view(root));
  const Matrix by_row = root.transpose();
  const double* centre = guide != nullptr ? guide->path.states.data() : start.mean.data();
  Cloud members(count, model.state_count);
  LaneMatrix halves(1), draws(std::max(start.rank(), model.most_noises));
  // Wider about a path, the chance second moments of so few would move the line.
  const double width = guide != nullptr ? width_ / 2 : width_;
  const auto draw = [&](const int rows) {
    for (int j = 0; j < rows; ++j) {
      stream.normals(halves.data(), 1, kBlockSize / 2);
      scale_row(halves.data(), halves.data(), width, kBlockSize / 2);
      kernels().mirror(draws[j], halves.data(), kBlockSize);
    }
  };
  Failures failures;
  for (int index = 0; index < members.block_count(); ++index) {
    const Block block = members.block(index);
    draw(start.rank());
    for (int i = 0; i < model.state_count; ++i) {
      kernels().combine(ipf::row(block.states, i), nullptr, centre[i],
                        by_row.data() + i * by_row.rows(), draws.data(), start.rank(), 1,
                        kBlockSize);
    }
    const auto take_step = [&](const Step step, Runner& runner, const double* from, double* next) {
      const int noises = model.noise_count(step.kind);
      draw(noises);
      if (guide != nullptr && step.kind == kInitialStep) {
        solve_noise(guide->feedback(step.place), draws.data(), kBlockSize);
      }
      for (int j = 0; guide != nullptr && j < noises; ++j) {
        shift_row(draws[j], draws[j], guide->path.noise(j, step.place), kBlockSize);
      }
      runner.block(from, draws.data(), next, block.lanes);
    };
    stepper_.advance(row, block, std::cref(take_step), failures);
  }
  return Eigen::ArrayXXd::NullaryExpr(
      model.state_count, count, [&](const Eigen::Index i, const Eigen::Index k) {
        return failures.count > 0 ? kNaN : members.at(static_cast<int>(k), static_cast<int>(i));
      });
}

void StandIns::fit(const int row, const Gaussian& start, const Guide* guide) {
  Survey& survey = surveys_.at(row);
  withdraw(survey);
  is_sampling_ = true;
  const Eigen::ArrayXXd ends = run(row, start, guide);
  is_sampling_ = false;
  for (const auto& [key, sample] : std::exchange(samples_, {})) {
    lines_[key] = regress(sample);
    survey.keys.push_back(key);
  }
  survey.mean = ends.rowwise().mean();
  survey.variance = member_variances(ends);
  survey.miss = (run(row, start, guide) - ends).square().rowwise().mean();
  if (!(survey.miss <= survey.most_bend * survey.most_bend * survey.variance).all()) {
    withdraw(survey);
  }
}

void StandIns::withdraw(Survey& survey) {
  for (const Key& key : std::exchange(survey.keys, {})) lines_.erase(key);
  parameters_.functions->forget_dynamics();
}

bool StandIns::are_exact() const {
  constexpr double kRounding = 1e-6;  // as a share of the variance
  return std::all_of(surveys_.begin(), surveys_.end(), [&](const auto& entry) {
    return (entry.second.miss <= kRounding * entry.second.variance).all();
  });
}

void StandIns::reset(const int particles, const double width) {
  surveys_.clear();
  lines_.clear();
  particles_ = particles;
  width_ = width;
  most_bend_ = std::min(1.0, control_.stand_in_bend / std::sqrt(particles));
  // A surprise too leads to a search along the true steps, so a small cloud bears more of it.
  control_.notable_surprise =
      notable_surprise_ * std::max(1.0, most_bend_ / control_.slight_nonlinearity);
  is_surprised_ = false;
}

// The miss is due to curvature, which acts on the square of the distance from the last members, and
// on the difference of the spreads (Garcia-Fernandez, Svensson and Sarkka 2017).
bool StandIns::recentre(const Gaussian& start, const Guide& guide, const double tolerance) {
  const int row = guide.path.window.first;
  const Survey& last = surveys_.at(row);
  if (last.keys.empty()) return false;
  const Eigen::ArrayXXd ends = run(row, start, &guide);
  const Eigen::ArrayXd variance = member_variances(ends);
  const double distance = ((ends.rowwise().mean() - last.mean).square() / last.variance +
                           (1 - variance / last.variance).square())
                              .maxCoeff();
  const bool is_near = distance < std::pow(problem_.control.cloud_radius, 2);
  if (is_near && (last.miss * distance <= std::pow(tolerance / width_, 2) * variance).all())
    return false;
  fit(row, start, &guide);
  return true;
}

// One line must serve all the components, so with several it must be nearly exact.
void StandIns::cover(const int row, const std::vector<Component>& starts, const Seed seed) {
  const Control& control = problem_.control;
  const Model& model = problem_.model;
  const Gaussian start = pool(starts);
  const int noises = row == 0 ? model.most_noises : model.noise_count(kTimeStep);
  const int pairs =
      std::max(std::min(model.carried_count, notable_rank(start) + noises) + control.spare_pairs,
               std::min(particles_ / control.particles_per_pair, kBlockSize / 2));
  const double bend = starts.size() > 1 || width_ > 1 ? control.stand_in_miss : most_bend_;
  const Survey& survey =
      surveys_
          .try_emplace(
              row, Survey{{seed, Purpose::pilot, static_cast<unsigned>(row), 2}, 2 * pairs, bend})
          .first->second;
  fit(row, start, nullptr);
  double surprise = 0;
  for (int round = 0; round < control.most_refits && !survey.keys.empty(); ++round) {
    Guide guide;
    guide.path.shape(problem_, {row, row + 1});
    guide.path.z.setZero(start.rank());
    solver_.evaluate(guide.path, start);
    if (!solver_.minimise(guide, start, control.search_tolerance, control.guide_iterations)) break;
    surprise = std::max(0.0, solver_.surprise(guide.path));
    if (starts.size() > 1 || !recentre(start, guide, control.slight_nonlinearity)) break;
  }
  is_surprised_ = is_surprised_ || starts.front().surprise + surprise > control.notable_surprise;
}

}  // namespace ipf
