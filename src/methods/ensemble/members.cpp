#include "methods/ensemble/members.h"

#include <cmath>
#include <stdexcept>
#include <tuple>

namespace ipf {

Vector centre_rows(Matrix& columns) {
  Vector mean = columns.rowwise().mean();
  columns.colwise() -= mean;
  return mean;
}

Members::Members(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      runner_(problem.runner(problem.model.gaussian)),
      steppers_(workers.threads(), Stepper(problem, workers)) {}

template <class Visit>
void Members::for_each_block(Cloud& cloud, Failures& failures, const Visit& visit) {
  const int row = cloud.next_row - 1;
  std::vector<Failures> own(cloud.block_count());
  workers_.for_each(cloud.block_count(), stepping_cost(problem_, row),
                    [&](const int i, const int thread) {
                      visit(steppers_[thread], row, cloud.block(i), own[i]);
                    });
  for (const Failures& some : own) failures.add(some);
}

void Members::advance(Cloud& cloud, Failures& failures, const Matrix& start) {
  if (cloud.next_row == 0 && start.size() > 0 && start.cols() != cloud.size)
    throw std::domain_error("members");
  streams_.clear();
  for (int i = 0; i < cloud.block_count(); ++i) {
    streams_.emplace_back(cloud.seed, Purpose::move, cloud.next_row, i);
  }
  ++cloud.next_row;
  for_each_block(
      cloud, failures, [&](Stepper& stepper, const int row, const Block& block, Failures& own) {
        const auto take_step = [&](const Step step, Runner&, const double* from, double* next) {
          stepper.draw_step(step, streams_[block.index], block.lanes, from, next);
          if (step.kind != kInitialStep || start.size() == 0) return;
          MatrixView(next, kBlockSize, start.rows()).topRows(block.lanes) =
              start.middleCols(Eigen::Index{block.index} * kBlockSize, block.lanes).transpose();
        };
        stepper.advance(row, block, std::cref(take_step), own);
      });
}

void Members::observe(Cloud& cloud, Failures& failures) {
  for_each_block(cloud, failures,
                 [](Stepper& stepper, const int row, const Block& block, Failures& own) {
                   stepper.observe(row, block, own);
                 });
}

// They turn in threes about their own mean, so the cost is far below the cube of their number.
void Members::rotate(Cloud& cloud) {
  count(cloud);
  Stream stream(cloud.seed, Purpose::resample, cloud.next_row, 1);
  std::vector<int> order = alive_;
  for (std::size_t mixed = 1; mixed < order.size(); mixed *= 2) {
    for (std::size_t k = order.size(); k > 1; --k)
      std::swap(order[k - 1], order[stream.bits() % k]);
    for (std::size_t k = 0; k + 3 <= order.size(); k += 3) {
      const double angle = 2 * kPi * stream.uniform();
      const double a = (1 + 2 * std::cos(angle)) / 3,
                   b = (1 + 2 * std::cos(angle + 2 * kPi / 3)) / 3;
      for (int i = 0; i < cloud.state_count; ++i) {
        double &x = cloud.at(order[k], i), &y = cloud.at(order[k + 1], i),
               &z = cloud.at(order[k + 2], i);
        std::tie(x, y, z) = std::tuple(z + a * (x - z) + b * (y - z), x + a * (y - x) + b * (z - x),
                                       y + a * (z - y) + b * (x - y));
      }
    }
  }
}

void Members::count(const Cloud& cloud) {
  alive_.clear();
  for (int i = 0; i < cloud.size; ++i) {
    if (cloud.log_weight.data()[i] > -kInf) alive_.push_back(i);
  }
}

Matrix Members::states(const Cloud& cloud) const {
  Matrix states(cloud.state_count, size());
  for (int i = 0; i < cloud.state_count; ++i) {
    for (int n = 0; n < size(); ++n) states(i, n) = cloud.at(alive_[n], i);
  }
  return states;
}

void Members::store(const Matrix& states, Cloud& cloud) const {
  for (int i = 0; i < cloud.state_count; ++i) {
    for (int n = 0; n < size(); ++n) cloud.at(alive_[n], i) = states(i, n);
  }
}

Sample Members::measure(const Cloud& cloud, const std::vector<Inputs>& records) {
  const Model& model = problem_.model;
  const auto all = static_cast<int>(model.equations.gaussian.residuals.size());
  Sample sample;
  std::vector<int> ends;  // of each record's rows
  for (const Inputs& record : records) {
    const int first = all * static_cast<int>(ends.size());
    for (int j = 0; j < all; ++j) {
      if (!std::isnan(record.data[j])) sample.series.push_back(first + j);
    }
    ends.push_back(static_cast<int>(sample.series.size()));
  }
  sample.residuals.resize(ends.back(), size());
  sample.spreads.resize(ends.back(), size());
  LaneMatrix values(model.gaussian.output_count);
  for (std::size_t r = 0; r < records.size(); ++r) {
    runner_.share(records[r]);
    for (int n = 0, block = -1; n < size(); ++n) {
      const int lane = alive_[n] % kBlockSize;
      if (block != alive_[n] / kBlockSize) {
        block = alive_[n] / kBlockSize;
        runner_.block(cloud.rows(block), nullptr, values.data(), cloud.lanes(block));
      }
      for (int k = r > 0 ? ends[r - 1] : 0; k < ends[r]; ++k) {
        sample.residuals(k, n) = values[sample.series[k] % all][lane];
        sample.spreads(k, n) = values[all + sample.series[k] % all][lane];
      }
      if (n + 1 == size()) sample.log_jacobian += values[model.gaussian.output_count - 1][lane];
    }
  }
  return sample;
}

Matrix Members::draw_normals(const Cloud& cloud, const int rows) {
  Matrix normals(rows, size());
  LaneMatrix draws(rows);
  for (int n = 0, block = -1; n < size(); ++n) {
    if (block != alive_[n] / kBlockSize) {
      block = alive_[n] / kBlockSize;
      streams_[block].normals(draws.data(), rows, cloud.lanes(block));
    }
    for (int k = 0; k < rows; ++k) normals(k, n) = draws[k][alive_[n] % kBlockSize];
  }
  return normals;
}

}  // namespace ipf
