// Prints one YAML document of everything that test_cpp_header.py checks.

#include <constrained_cov_msgs/eigen.hpp>
#include <iostream>

using namespace constrained_cov_msgs;
using msg::Estimate;

template <class Message>
void show(const char* name, const Message& message) {
  std::cout << name << ":\n";
  to_block_style_yaml(message, std::cout, 2);
}

Eigen::SparseMatrix<double> sparse(const Eigen::MatrixXd& dense) { return dense.sparseView(); }

void matrices() {
  Eigen::MatrixXd wide(3, 4), square(2, 2);
  wide << 1, 0, 2, 0, 0, 0, 0, 0, 0, 3, 4, 0;
  square << 2, 1, 1, 3;
  const Eigen::SparseMatrix<double> columns = sparse(wide);
  Eigen::SparseMatrix<double, Eigen::RowMajor> open(3, 4);
  open.reserve(Eigen::VectorXi::Constant(3, 4));
  open.insert(2, 2) = 4;
  open.insert(0, 2) = 2;
  open.insert(2, 1) = 3;
  open.insert(0, 0) = 1;
  Eigen::SparseMatrix<float, Eigen::ColMajor, std::int64_t> single;
  single = wide.cast<float>().sparseView();

  show("column_major", to_message(columns));
  show("uncompressed", to_message(open));
  show("float_with_long_indices", to_message(single));
  show("expression", to_message(3 * columns - 2 * columns));
  show("dense", to_message(wide.sparseView()));
  show("transposed", to_message(columns.transpose()));
  show("triangle", to_message(sparse(square).triangularView<Eigen::Lower>()));
  show("self_adjoint", to_message(sparse(square).selfadjointView<Eigen::Upper>()));
  show("no_rows", to_message(Eigen::SparseMatrix<double>(0, 4)));
  open.insert(1, 3) = 0;
  show("stored_zero", to_message(open));

  const struct {
    int num_rows, num_cols;
    std::vector<int> rows, cols;
    std::vector<double> values;
  } unsorted{3, 4, {0, 2, 2, 4}, {2, 0, 2, 1}, {2, 1, 4, 3}};
  show("compressed_rows", to_message(from_ceres(unsorted)));
}

void kinds() {
  Estimate shortest, lifted;
  for (std::uint8_t kind = 0; kind <= Estimate::NAV_STATE; ++kind) {
    for (int size = 0; shortest.kinds.size() == kind && size < 11; ++size) {
      try {
        add_variable(shortest, std::to_string(kind), kind, Eigen::VectorXd::Ones(size));
      } catch (const std::invalid_argument&) {
      }
    }
    add_variable(lifted, std::to_string(kind), kind, Eigen::RowVectorXf::Ones(11));
  }
  show("shortest", shortest);
  show("lifted", lifted);
}

Estimate full() {
  Estimate estimate;
  estimate.header.frame_id = "map";
  const Eigen::Isometry3d pose =
      Eigen::Translation3d(1, 2, 3) * Eigen::AngleAxisd(0.5, Eigen::Vector3d::UnitY());
  add_variable(estimate, "bias", Estimate::VECTOR, Eigen::Array2d(7, 8));
  add_variable(estimate, "new", Estimate::POSE3_ROS, pose_mean(pose), 1'700'000'000'123'456'789);
  add_variable(estimate, "old", Estimate::ROTATION2, Eigen::VectorXd::Constant(1, 0.25), 5);
  add_variable(estimate, "tree", Estimate::POINT2, Eigen::Vector2d(4, 5));
  Eigen::MatrixXd jacobian = Eigen::MatrixXd::Identity(12, 11);
  jacobian.row(11).setLinSpaced(1, 11);
  set_least_squares(estimate, sparse(jacobian), Eigen::VectorXd::LinSpaced(12, 0, 11));
  set_constraints(estimate, sparse(Eigen::MatrixXd::Identity(2, 11)), Eigen::Vector2d(0.5, 0));
  set_curvature(estimate, sparse(0.25 * Eigen::MatrixXd::Identity(11, 11)));
  return estimate;
}

void least_squares() {
  msg::LeastSquaresEstimate estimate;
  add_variable(estimate, "x0", Estimate::POSE2_WORLD, Eigen::Vector3d(1, 2, 0.5), 7);
  Eigen::MatrixXd jacobian(5, 3);
  jacobian << 1e-9, 0, 0, 0, 1, 0, -1, 0, 1, 0, 2, 0, 0, 3, 0;
  set_least_squares(estimate, sparse(jacobian), Eigen::VectorXd::Zero(5));
  describe_factor(estimate, "forgotten", 5, "old");
  set_least_squares(estimate, sparse(jacobian), Eigen::VectorXd::LinSpaced(5, 0, 4));
  describe_factor(estimate, "prior", 2, "");
  describe_factor(estimate, "sighting", {"range", "bearing"}, 5);
  try {
    describe_factor(estimate, "long", 2, "range");
  } catch (const std::invalid_argument& error) {
    std::cout << "too_many_rows: '" << error.what() << "'\n";
  }
  describe_factor(estimate, "beacon", 1, "range", 6);
  set_constraints(estimate, sparse(Eigen::RowVector3d(0, 1, 0)));
  show("least_squares", estimate);
}

template <class Change>
void refuse(Change change) {
  Estimate estimate = full();
  try {
    change(estimate);
    std::cout << "- accepted\n";
  } catch (const std::invalid_argument& error) {
    std::cout << "- '" << (estimate == full() ? error.what() : "changed") << "'\n";
  }
}

void refusals() {
  const auto ones = [](int rows, int cols) { return sparse(Eigen::MatrixXd::Ones(rows, cols)); };
  const Eigen::Vector2d two(1, 2);
  std::cout << "refusals:\n";
  refuse([&](Estimate& e) { add_variable(e, "a", 99, two); });
  refuse([&](Estimate& e) { add_variable(e, "a", Estimate::POSE3_ROS, two); });
  refuse([&](Estimate& e) { add_variable(e, "a", Estimate::VECTOR, Eigen::Matrix2d::Ones()); });
  refuse([&](Estimate& e) { add_variable(e, "a", Estimate::POINT2, two, INT64_MAX); });
  refuse([&](Estimate& e) { set_information(e, ones(12, 12)); });
  refuse([&](Estimate& e) { set_information(e, ones(11, 12)); });
  refuse([&](Estimate& e) { set_least_squares(e, ones(2, 10), two); });
  refuse([&](Estimate& e) { set_least_squares(e, ones(3, 11), two); });
  refuse([&](Estimate& e) { set_constraints(e, ones(11, 2)); });
  refuse([&](Estimate& e) { set_constraints(e, ones(3, 11), two); });
  refuse([&](Estimate& e) { set_curvature(e, ones(2, 2)); });
}

int main() {
  std::cout.precision(17);
  matrices();
  kinds();
  show("full", full());
  least_squares();
  refusals();
}
