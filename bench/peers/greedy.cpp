// The greedy top-k of Culpepper, Navarro, Puglisi and Turpin (ESA 2010), on SDSL.
//
//   greedy build CORPUS INDEX
//   greedy query SECONDS_PER_CELL INDEX CELL...
//
// Both wavelet trees use plain bit vectors and SDSL's faster rank, which is its quickest setting.
// The files and the output are those of bench/src.

#include <sdsl/suffix_arrays.hpp>
#include <sdsl/wavelet_trees.hpp>

#include <chrono>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <queue>
#include <stdexcept>
#include <string>
#include <vector>

using Bits = sdsl::bit_vector;
using Rank = sdsl::rank_support_v<>;
using NoSelect1 = sdsl::select_support_scan<1>;
using NoSelect0 = sdsl::select_support_scan<0>;
using Csa = sdsl::csa_wt<sdsl::wt_huff<Bits, Rank, NoSelect1, NoSelect0>, 1 << 20, 1 << 20>;
using DocumentTree = sdsl::wt_int<Bits, Rank, NoSelect1, NoSelect0>;
using Clock = std::chrono::steady_clock;

// The corpora are UTF-8, which never has this byte.
constexpr char SEPARATOR = '\xff';

static std::vector<std::string> read_records(const std::string& path) {
    std::ifstream input(path, std::ios::binary);
    if (!input) throw std::runtime_error("cannot open " + path);
    std::vector<std::string> records;
    for (uint32_t len; input.read(reinterpret_cast<char*>(&len), sizeof len);) {
        input.read(records.emplace_back(len, '\0').data(), len);
    }
    return records;
}

static void build(const std::string& corpus, const std::string& index) {
    sdsl::cache_config cache(false, std::filesystem::absolute(index).parent_path(), "greedy");
    const std::string text_file = index + ".text", documents_file = index + ".documents";
    std::vector<uint32_t> document_at;
    {
        const auto records = read_records(corpus);
        std::ofstream text(text_file, std::ios::binary);
        for (size_t i = 1; i < records.size(); i += 2) {
            if (records[i].find_first_of(std::string{0, SEPARATOR}) != std::string::npos) {
                throw std::runtime_error(records[i - 1] + " has a byte that SDSL reserves");
            }
            text << records[i] << SEPARATOR;
            document_at.insert(document_at.end(), records[i].size() + 1, i / 2);
        }
        document_at.push_back(0);
    }
    Csa csa;
    sdsl::construct(csa, text_file, cache, 1);
    sdsl::int_vector<> documents;
    sdsl::load_from_cache(documents, sdsl::conf::KEY_SA, cache);
    for (size_t row = 0; row < documents.size(); ++row) documents[row] = document_at[documents[row]];
    sdsl::util::bit_compress(documents);
    sdsl::store_to_file(documents, documents_file);
    DocumentTree tree;
    sdsl::construct(tree, documents_file);

    sdsl::util::delete_all_files(cache.file_map);
    for (const auto& file : {text_file, documents_file}) std::filesystem::remove(file);
    std::ofstream output(index, std::ios::binary);
    csa.serialize(output);
    tree.serialize(output);
}

// Always opens the node with the most rows, so leaves come out by count.
static uint32_t top(const Csa& csa, const DocumentTree& tree, const std::string& pattern, size_t k) {
    struct Part {
        DocumentTree::node_type node;
        sdsl::range_type rows;
        // Of equal parts the deeper one goes first, since it is nearer to an answer.
        bool operator<(const Part& other) const {
            return std::pair(sdsl::size(rows), node.level) < std::pair(sdsl::size(other.rows), other.node.level);
        }
    };
    const auto* bytes = reinterpret_cast<const unsigned char*>(pattern.data());
    uint64_t first, last;
    std::priority_queue<Part> parts;
    if (sdsl::backward_search(csa, 0, csa.size() - 1, bytes, bytes + pattern.size(), first, last)) {
        parts.push({tree.root(), {first, last}});
    }
    uint32_t digest = 0;
    while (k > 0 && !parts.empty()) {
        const Part part = parts.top();
        parts.pop();
        if (tree.is_leaf(part.node)) {
            digest = digest * 1000003 + sdsl::size(part.rows);
            --k;
            continue;
        }
        const auto nodes = tree.expand(part.node);
        const auto rows = tree.expand(part.node, part.rows);
        if (!sdsl::empty(std::get<0>(rows))) parts.push({std::get<0>(nodes), std::get<0>(rows)});
        if (!sdsl::empty(std::get<1>(rows))) parts.push({std::get<1>(nodes), std::get<1>(rows)});
    }
    return digest;
}

static void query(std::chrono::duration<double> cell_time, const std::string& index, const std::vector<std::string>& cells) {
    std::ifstream input(index, std::ios::binary);
    if (!input) throw std::runtime_error("cannot open " + index);
    Csa csa;
    DocumentTree tree;
    csa.load(input);
    tree.load(input);
    for (const auto& cell : cells) {
        const auto records = read_records(cell);
        const size_t k = std::stoul(records.at(0));
        std::vector<uint32_t> digests;
        const auto start = Clock::now();
        for (size_t i = 1; i < records.size() && Clock::now() - start < cell_time; ++i) {
            digests.push_back(top(csa, tree, records[i], k));
        }
        const std::chrono::duration<double, std::micro> elapsed = Clock::now() - start;
        std::cout << "{\"mean_us\": " << elapsed.count() / digests.size() << ", \"digests\": [";
        for (size_t i = 0; i < digests.size(); ++i) std::cout << (i ? "," : "") << digests[i];
        std::cout << "]}\n";
    }
}

int main(int argc, char** argv) try {
    const std::vector<std::string> args(argv + 1, argv + argc);
    if (args.size() == 3 && args[0] == "build") {
        build(args[1], args[2]);
    } else if (args.size() >= 3 && args[0] == "query") {
        query(std::chrono::duration<double>(std::stod(args[1])), args[2], {args.begin() + 3, args.end()});
    } else {
        throw std::runtime_error("usage: greedy build CORPUS INDEX | greedy query SECONDS_PER_CELL INDEX CELL...");
    }
} catch (const std::exception& error) {
    std::cerr << "greedy: " << error.what() << '\n';
    return 1;
}
