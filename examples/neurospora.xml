<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
  <model id="_model" name="neurospora-1loop" timeUnits="hour">
    <listOfUnitDefinitions>
      <unitDefinition id="hour">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="3600"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="_cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" compartment="_cell" initialConcentration="0.1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="FC" compartment="_cell" initialConcentration="0.1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="FN" compartment="_cell" initialConcentration="0.1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="vs" value="1.6" constant="true"/>
      <parameter id="amp" value="0.4" constant="true"/>
      <parameter id="KI" value="1" constant="true"/>
      <parameter id="n" value="4" constant="true"/>
      <parameter id="vm" value="0.505" constant="true"/>
      <parameter id="Km" value="0.5" constant="true"/>
      <parameter id="ks" value="0.5" constant="true"/>
      <parameter id="vd" value="1.4" constant="true"/>
      <parameter id="Kd" value="0.13" constant="true"/>
      <parameter id="k1" value="0.5" constant="true"/>
      <parameter id="k2" value="0.6" constant="true"/>
      <parameter id="L" value="1" constant="false"/>
      <parameter id="_L_to_0" value="12" constant="false"/>
      <parameter id="_L_to_1" value="24" constant="false"/>
      <parameter id="frq" name="frq" constant="false"/>
      <parameter id="FRQ" name="FRQ" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="frq">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci> M </ci>
        </math>
      </assignmentRule>
      <assignmentRule variable="FRQ">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <ci> FC </ci>
            <ci> FN </ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="_reaction1" reversible="false" fast="false">
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="FN"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> _cell </ci>
              <apply>
                <plus/>
                <ci> vs </ci>
                <apply>
                  <times/>
                  <ci> amp </ci>
                  <ci> L </ci>
                </apply>
              </apply>
              <apply>
                <divide/>
                <cn type="integer"> 1 </cn>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <power/>
                    <apply>
                      <divide/>
                      <apply>
                        <abs/>
                        <ci> FN </ci>
                      </apply>
                      <ci> KI </ci>
                    </apply>
                    <ci> n </ci>
                  </apply>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_reaction2" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> _cell </ci>
              <ci> vm </ci>
              <apply>
                <divide/>
                <ci> M </ci>
                <apply>
                  <plus/>
                  <ci> Km </ci>
                  <ci> M </ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_reaction3" reversible="false" fast="false">
        <listOfProducts>
          <speciesReference species="FC" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="M"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> _cell </ci>
              <ci> ks </ci>
              <ci> M </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_reaction4" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="FC" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> _cell </ci>
              <ci> vd </ci>
              <apply>
                <divide/>
                <ci> FC </ci>
                <apply>
                  <plus/>
                  <ci> Kd </ci>
                  <ci> FC </ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_reaction5" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="FC" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="FN" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> _cell </ci>
              <ci> k1 </ci>
              <ci> FC </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="_reaction6" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="FN" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="FC" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> _cell </ci>
              <ci> k2 </ci>
              <ci> FN </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
              <ci> _L_to_0 </ci>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="L">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn> 0 </cn>
            </math>
          </eventAssignment>
          <eventAssignment variable="_L_to_0">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> _L_to_0 </ci>
                <cn> 24 </cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
              <ci> _L_to_1 </ci>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="L">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn> 1 </cn>
            </math>
          </eventAssignment>
          <eventAssignment variable="_L_to_1">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> _L_to_1 </ci>
                <cn> 24 </cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
