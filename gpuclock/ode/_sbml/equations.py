"""An SBML model as named formulas, in which every species is a concentration and time is in hours."""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..._core.wording import listed
from ..._errors import DataWarning, InputError, choices
from .._formula import TIME, names_in, renamed
from .._timetable import Event
from .document import Element, Unsupported, libsbml
from .mathml import MathReader, number


class Flux(NamedTuple):
    """A reaction, or a rate rule."""

    rate: str  # an hour
    changes: dict[str, str]  # by species, the formula for what one firing adds to its amount
    compartments: dict[str, str]  # by species, the formula for the size that turns that into a concentration
    may_reverse: bool


def fresh(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _members(reaction: Element) -> list[tuple[int, Element]]:
    """Reactants and products, each with its sign."""
    return [*((-1, each) for each in reaction.getListOfReactants()), *((1, x) for x in reaction.getListOfProducts())]


def _own_ids(model: Element) -> list[str]:
    members = [member for reaction in model.getListOfReactions() for _, member in _members(reaction)]
    lists = model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters()
    elements = [*(each for own in lists for each in own), *model.getListOfReactions(), *members]
    ids = [each.getId() for each in (*elements, *model.getListOfFunctionDefinitions()) if each.isSetId()]
    for name in (name for name, count in Counter(ids).items() if count > 1):
        raise InputError(f"It has two things with the id '{name}'. Rename one.")
    return ids


class Equations:
    """A local parameter gets the id of its reaction before its own, as in `R1_k`.

    Args:
        model: The SBML model.
        light: Formulas in `L` that take the place of some quantities or functions.
        hours: The length of the file's unit of time.

    Attributes:
        light_input: Our name for `L`, which the file may be using.
        sizes: The ids of the compartments and stoichiometries, which we hold constant.
        first: The formula for each quantity's value at time 0, unless it has a rule or no value.
        rules: Those of the file, of `light`, and for any reaction whose rate is read.
    """

    def __init__(self, model: Element, light: Mapping[str, str], hours: float) -> None:
        self._model, self._hours, self.ids = model, hours, dict.fromkeys(_own_ids(model))
        self._species = {each.getId(): each for each in model.getListOfSpecies()}
        self.species = list(self._species)
        self.parameters = [each.getId() for each in model.getListOfParameters()]
        self.sizes: dict[str, str] = {}  # with what kind each is
        self.first: dict[str, str] = {}
        self._locals = {reaction.getId(): self._add_locals(reaction) for reaction in model.getListOfReactions()}
        self.light_input = fresh("L", self.ids)
        self._replaced = self._light_formulas(light)
        self._math = MathReader(model, TIME if hours == 1 else f"({TIME} / {number(hours)})", self._replaced)
        self.rules: dict[str, str] = {}
        self._add_declared_values()
        self._add_assignments()
        self.fluxes = [*map(self._reaction, model.getListOfReactions()), *self._rate_rules()]
        self.events = [self._event(event) for event in model.getListOfEvents() if self._sets_anything(event)]
        self._add_read_rates()

    def _add_locals(self, reaction: Element) -> dict[str, str]:
        law, names = reaction.getKineticLaw(), {}
        for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            names[parameter.getId()] = name = fresh(f"{reaction.getId()}_{parameter.getId()}", self.ids)
            self.ids[name] = None
            self.parameters.append(name)
            if parameter.isSetValue():
                self.first[name] = number(parameter.getValue())
        return names

    def _light_formulas(self, light: Mapping[str, str]) -> dict[str, str]:
        functions = [each.getId() for each in self._model.getListOfFunctionDefinitions()]
        quantities, formulas = [*self.parameters, *self.species], {}
        for name, formula in light.items():
            if name not in (*quantities, *functions):
                known = choices(str(name), [*quantities, *functions])
                raise InputError(f"It has no parameter, rule or function '{name}' for light to enter by. {known}")
            names_in(formula, ["L", TIME, *quantities])
            own = self._model.getParameter(name)
            meanings = {name: number(own.getValue())} if own and self._is_plain(own) else {}
            meanings["L"] = self.light_input
            formulas[name] = f"({renamed(formula, lambda each, known=meanings: known.get(each, each))})"
        return formulas

    def _is_plain(self, parameter: Element) -> bool:
        """Whether it is just its number, which its own formula for light may then read."""
        name = parameter.getId()
        return parameter.isSetValue() and not (self._model.getRule(name) or self._model.getInitialAssignment(name))

    def _volume(self, species: str) -> str:
        """The size that turns a species' concentration into its amount."""
        compartment = self._model.getCompartment(self._species[species].getCompartment())
        if compartment is None:
            raise InputError(f"Its species '{species}' lies in no compartment that it defines. Add one.")
        return "1" if compartment.getSpatialDimensionsAsDouble() == 0 else compartment.getId()

    def _is_amount(self, name: str) -> bool:
        return name in self._species and self._species[name].getHasOnlySubstanceUnits()

    def _symbol(self, name: str) -> str:
        if name not in self.ids:
            raise InputError(f"A formula reads '{name}', which it does not define. Add it.")
        return f"({name} * {self._volume(name)})" if self._is_amount(name) else name

    def _value_for(self, name: str, node: Element) -> str:
        """The formula that MathML gives to a quantity."""
        if name not in self.ids:
            raise InputError(f"It gives a value to '{name}', which it does not define. Add it.")
        formula = self._math(node, self._symbol)
        return f"({formula} / {self._volume(name)})" if self._is_amount(name) else formula

    def _add_declared_values(self) -> None:
        model, unsized = self._model, []
        for compartment in model.getListOfCompartments():
            name = compartment.getId()
            self.sizes[name] = "compartment"
            self.first[name] = number(compartment.getSize() if compartment.isSetSize() else 1)
            is_given = compartment.isSetSize() or model.getInitialAssignment(name) or model.getRule(name)
            unsized += [] if is_given or compartment.getSpatialDimensionsAsDouble() == 0 else [name]
        if unsized and model.getNumCompartments() > 1:
            warnings.warn(f"The file gives no size to {listed(unsized)}, so 1 is taken.", DataWarning, stacklevel=4)
        for name, species in self._species.items():
            if species.isSetInitialConcentration():
                self.first[name] = number(species.getInitialConcentration())
            elif species.isSetInitialAmount():
                self.first[name] = f"{number(species.getInitialAmount())} / {self._volume(name)}"
        self.first |= {
            each.getId(): number(each.getValue()) for each in model.getListOfParameters() if each.isSetValue()
        }
        for member in (member for reaction in model.getListOfReactions() for _, member in _members(reaction)):
            if member.isSetId() and member.getLevel() > 2:
                self.sizes[member.getId()] = "stoichiometry"
                if member.isSetStoichiometry():
                    self.first[member.getId()] = number(member.getStoichiometry())

    def _add_assignments(self) -> None:
        for assignment in self._model.getListOfInitialAssignments():
            self.first[assignment.getSymbol()] = self._value_for(assignment.getSymbol(), assignment.getMath())
        rules = list(self._model.getListOfRules())
        for name in (name for name, count in Counter(rule.getVariable() for rule in rules).items() if count > 1):
            raise InputError(f"It has two rules for '{name}'. Remove one.")
        for rule in rules:
            if rule.isAssignment() and rule.getVariable() not in self._replaced:
                self.rules[rule.getVariable()] = self._value_for(rule.getVariable(), rule.getMath())
        self.rules |= {name: x for name, x in self._replaced.items() if not self._model.getFunctionDefinition(name)}

    def _hourly(self, rate: str) -> str:
        return rate if self._hours == 1 else f"{rate} / {number(self._hours)}"

    def _law(self, reaction: Element) -> str:
        own = self._locals[reaction.getId()]
        return self._math(reaction.getKineticLaw().getMath(), lambda name: own.get(name) or self._symbol(name))

    def _stoichiometry(self, member: Element) -> str:
        if member.isSetStoichiometryMath():
            return self._math(member.getStoichiometryMath().getMath(), self._symbol)
        if member.getId() in self.sizes:
            return member.getId()
        if math.isnan(member.getStoichiometry()):
            raise InputError(f"A reaction gives no stoichiometry to '{member.getSpecies()}'. Add it.")
        return number(member.getStoichiometry() / member.getDenominator())

    def _reaction(self, reaction: Element) -> Flux:
        changes: dict[str, str] = {}
        for sign, member in _members(reaction):
            if (name := member.getSpecies()) not in self._species:
                raise InputError(f"Its reaction '{reaction.getId()}' has '{name}', which is no species. Add it.")
            if not self._species[name].getBoundaryCondition() and name not in self._replaced:
                if self._species[name].getConstant() or self._model.getRule(name):
                    raise InputError(f"A reaction changes '{name}', which is constant or has a rule. Remove one.")
                changes[name] = f"{changes.get(name, '0')} + {sign} * {self._stoichiometry(member)}"
        volumes = {name: self._volume(name) for name in changes}
        return Flux(self._hourly(self._law(reaction)), changes, volumes, reaction.getReversible())

    def _rate_rules(self) -> list[Flux]:
        fluxes = []
        for rule in self._model.getListOfRules():
            if rule.isRate() and (name := rule.getVariable()) not in self._replaced:
                self._check_may_change(name)
                fluxes.append(Flux(self._hourly(self._value_for(name, rule.getMath())), {name: "1"}, {name: "1"}, True))
        return fluxes

    def _check_may_change(self, name: str) -> None:
        if name in self.sizes:
            raise Unsupported(f"a changing {self.sizes[name]} ({name})")

    def _assignments(self, event: Element) -> list[Element]:
        return [each for each in event.getListOfEventAssignments() if each.getVariable() not in self._replaced]

    def _sets_anything(self, event: Element) -> bool:
        return bool(self._assignments(event))

    def _event(self, event: Element) -> Event:
        trigger, is_recent = event.getTrigger(), event.getLevel() > 2
        assignments = {x.getVariable(): self._value_for(x.getVariable(), x.getMath()) for x in self._assignments(event)}
        for name in assignments:
            self._check_may_change(name)
        if trigger.isSetMath() and _tests_equality(trigger.getMath()):
            raise Unsupported("an event whose trigger tests for equality")
        return Event(
            self._math(trigger.getMath(), self._symbol),
            tuple(assignments.items()),
            starts_true=trigger.getInitialValue() if is_recent else True,
            is_persistent=trigger.getPersistent() if is_recent else True,
            uses_trigger_values=event.getUseValuesFromTriggerTime(),
        )

    def _add_read_rates(self) -> None:
        formulas = [*self.first.values(), *self.rules.values(), *(flux.rate for flux in self.fluxes)]
        read = set().union(*map(names_in, [*formulas, *(event.trigger for event in self.events)]))
        self.rules |= {x.getId(): self._law(x) for x in self._model.getListOfReactions() if x.getId() in read}


def _tests_equality(node: Element) -> bool:
    """Such a trigger may be true for only an instant, which no sampling would find."""
    children = map(node.getChild, range(node.getNumChildren()))
    return node.getType() in (libsbml.AST_RELATIONAL_EQ, libsbml.AST_RELATIONAL_NEQ) or any(
        map(_tests_equality, children)
    )
