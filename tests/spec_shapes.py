"""Pieces of text, from which tests build specs of any size."""


def spec(rate="1", compartments="", transitions="", more=""):
    return f"compartments:\n  I: 1\n{compartments}transitions:\n  go:\n    to: I\n    rate: {rate}\n{transitions}{more}"


def each(line, count):
    return "".join(line.replace("@", str(number)) + "\n" for number in range(count))


def joined(part, count, between="+"):
    return between.join(each(part, count).splitlines())


def strata(count):
    return f"strata: {{g: {list(range(count))}}}\n"
